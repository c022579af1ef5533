"""Special functions, and numbers past the range of a double."""
