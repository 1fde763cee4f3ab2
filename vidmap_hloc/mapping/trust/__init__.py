"""What of a map can be believed."""
