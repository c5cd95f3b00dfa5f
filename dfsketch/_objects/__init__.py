"""The public sketch classes: each is the one-group case of its family."""
