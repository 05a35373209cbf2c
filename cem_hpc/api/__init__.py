"""The public classes and functions: thin wrappers around the two stages."""
