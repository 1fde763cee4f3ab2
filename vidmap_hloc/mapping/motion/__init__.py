"""Telling the static scene from what moves in it."""
