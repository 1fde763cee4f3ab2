"""Rigs: how their cameras are turned, one path for all of them, and their clocks."""
