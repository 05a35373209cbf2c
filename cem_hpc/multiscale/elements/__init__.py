"""One coarse element: its shape, its modes and its condensation."""
