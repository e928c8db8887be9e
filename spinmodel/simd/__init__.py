"""Vector numbers and decorators for compiled kernels. Importing them imports numba."""
