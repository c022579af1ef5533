"""What is left of a model once all that has a closed form is integrated out."""
