"""Quadrature, lattice rules, and the search for modes."""
