"""Focal, lens model, zoom and shutter."""
