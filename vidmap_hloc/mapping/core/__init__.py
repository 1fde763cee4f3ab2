"""What all stages of the mapper work on: measurements, tracks, the estimate and its context."""
