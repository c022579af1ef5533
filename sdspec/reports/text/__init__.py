"""Sentences and tables, for any medium."""
