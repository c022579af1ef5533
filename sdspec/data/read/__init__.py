"""Files of each kind into a table."""
