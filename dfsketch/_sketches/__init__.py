"""The sketch families, each over many groups at once, and the stored format."""
