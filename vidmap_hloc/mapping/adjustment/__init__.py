"""Bundle adjustment, its priors, and the frames between keyframes."""
