"""The ties between a well and the cells of two-point volumes. Start at `indices.py`."""
