"""A user's SciPy matrix as a network, in one process. Start at `system.py`."""
