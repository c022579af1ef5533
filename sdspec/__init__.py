"""Bayes factors from a short, preregistrable YAML spec."""
