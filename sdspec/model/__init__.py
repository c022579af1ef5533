"""From a spec and its data to a graph of parameters and factors, and its hypotheses."""
