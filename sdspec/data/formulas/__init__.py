"""Formulas over columns and constants."""
