"""From a load to its answer. Start at `pipeline.py`."""
