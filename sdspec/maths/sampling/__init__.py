"""Proposals, weights, and the errors of averages."""
