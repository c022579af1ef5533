"""The kinds of `analysis`. Once released, a kind's lowering never changes, since locks hash what it writes."""
