"""What is done with a plan: start it, lock it, run it, and repeat it in a study."""
