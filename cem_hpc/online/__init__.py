"""From a load to its answer. Start at `pipeline.py`; every solve goes through `system.py`."""
