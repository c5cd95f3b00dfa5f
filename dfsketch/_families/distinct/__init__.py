"""The default sketch. `ultraloglog.py` has the algorithm, and is the place to start."""
