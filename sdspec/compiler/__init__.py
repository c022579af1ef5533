"""Formulas into machine code, by numba, kept between runs."""
