"""Many models at once: their evidence, and averages over sets of them."""
