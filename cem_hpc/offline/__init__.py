"""From a medium to a basis. Start at `pipeline.py`."""
