"""Metrics of a trajectory, and the rendered and simulated scenes whose truth is known."""
