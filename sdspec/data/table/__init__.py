"""Columns, and the dataset that they make."""
