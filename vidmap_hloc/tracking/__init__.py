"""The front end: keyframes, tracks and loop closures."""
