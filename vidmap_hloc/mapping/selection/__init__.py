"""Chooses the camera model and the tracks to leave out, by the error of held-out tracks."""
