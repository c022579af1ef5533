"""Formulas and Gibbs updates into numba code, which is kept between runs."""
