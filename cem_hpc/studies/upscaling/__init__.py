"""The effective conductivity of a medium, between a bound from above and one from below."""
