"""Averages over Gibbs draws."""
