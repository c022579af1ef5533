"""The short form: a plan in the researcher's terms, and its lowering to formulas. It reads the spec's text alone."""
