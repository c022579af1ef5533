"""From statements and data to a graph, with its checks and rewrites."""
