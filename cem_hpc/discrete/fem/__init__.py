"""The fine discretization: Q1 elements on equal cells."""
