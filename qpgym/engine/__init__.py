"""The compiled ADMM: numba kernels, and the one Python class that drives them."""
