"""What the renderer and the track simulator of `evaluation` are built from."""
