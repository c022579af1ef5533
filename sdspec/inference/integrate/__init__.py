"""Integrals over a model: by quadrature, importance sampling, bridge sampling or tempering."""
