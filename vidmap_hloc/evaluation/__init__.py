"""Metrics of a trajectory against its ground truth."""
