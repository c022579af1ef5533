"""From files to the columns that a spec uses."""
