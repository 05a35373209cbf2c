"""The online stage: coarse solves, error estimates, iteration and the fine reference."""
