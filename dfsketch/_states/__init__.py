"""What a family provides, and the parts that families share."""
