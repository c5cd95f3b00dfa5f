"""Values as the bytes that a sketch keeps, and back."""
