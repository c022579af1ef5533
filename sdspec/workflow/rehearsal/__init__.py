"""Noise that fits a plan: invented tables, and real ones with their outcomes hidden."""
