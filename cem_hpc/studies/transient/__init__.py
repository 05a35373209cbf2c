"""Histories of `c ∂u/∂t - div(A∇u) = f`, by projection on a rational Krylov space."""
