"""The integral over random effects that have no closed form."""
