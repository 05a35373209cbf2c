"""Q1 finite elements."""
