"""Sparse and blocked elimination, and correlation matrices."""
