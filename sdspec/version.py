"""The software's version, and the version of the formats of specs, locks and results."""

__version__ = "0.8.0"
FORMAT = 1
Version = tuple[int, int]
"""A release's first two numbers."""
FIRST_RELEASE = (0, 1)
