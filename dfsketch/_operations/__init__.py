"""What the accessor's methods compute: Arrow in, Arrow out."""
