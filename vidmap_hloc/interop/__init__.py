"""The mapper on matches that other programs made."""
