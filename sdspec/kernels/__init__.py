"""Generated numba samplers."""
