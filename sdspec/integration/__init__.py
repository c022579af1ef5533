"""Integrals over a model: closed forms, quadrature, importance sampling and bridge sampling."""
