"""Sentences, tables and figures put in order, as blocks."""
