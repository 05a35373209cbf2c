"""The two HDF5 formats, the basis file and the solution file, and how they are written."""
