"""A MODFLOW 6 model as plain arrays. FloPy parses it, and is imported only for that."""
