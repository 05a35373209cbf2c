"""From a problem to a network, and from a field to readings. Start at `operator.py`."""
