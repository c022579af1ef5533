"""From YAML text to a validated spec."""
