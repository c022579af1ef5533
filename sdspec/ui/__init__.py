"""The three ways in: Python, the app and the command line."""
