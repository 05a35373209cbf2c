"""Reproduce the numerical section of Ye and Chung, doi:10.1137/21M1459113."""
