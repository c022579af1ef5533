"""The routes from a model to a Bayes factor."""
