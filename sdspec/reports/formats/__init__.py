"""Blocks laid out for each medium."""
