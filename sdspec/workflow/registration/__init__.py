"""Plans frozen before the data, and results checked against them."""
