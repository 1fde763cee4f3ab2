"""The logs of GPS receivers and IMUs."""
