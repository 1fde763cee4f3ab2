"""The plain data that stages pass to each other."""
