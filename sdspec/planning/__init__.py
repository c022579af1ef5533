"""What the graph allows: conjugacy, closed forms and Gibbs updates."""
