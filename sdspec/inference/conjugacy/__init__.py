"""What the graph allows in closed form. This layer decides, and computes nothing."""
