"""What both stages share: settings, numbering, the basis and its coarse matrix."""
