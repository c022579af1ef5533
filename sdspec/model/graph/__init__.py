"""Expressions, the factors that they make, and their algebra."""
