"""Analyses that repeat a run."""
