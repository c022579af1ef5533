"""One file for each command, which is imported only when it is asked for."""
