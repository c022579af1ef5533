"""The steps from the table that was read to the one that a model sees."""
