"""Eigenvalues with a proved index, and the series over them."""
