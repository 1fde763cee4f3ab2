"""Frames, masks and depth maps, as the user supplies them."""
