"""From models and hypotheses to Bayes factors."""
