"""Images, stacks of slices, and voxels with or without a header."""
