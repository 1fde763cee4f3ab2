"""Scenes whose truth is known: the renderer and the track simulator."""
