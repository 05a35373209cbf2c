"""Seeds, slabs and patch solves, for basis functions offline and correctors in either stage."""
