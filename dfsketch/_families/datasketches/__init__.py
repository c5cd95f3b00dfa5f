"""The families that Apache DataSketches shares, and its own byte formats (its "images")."""
