"""The derivatives of what probes read, by each cell's `ln A`. They follow from reciprocity."""
