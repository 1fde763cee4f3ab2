"""Metrics, and scenes whose truth is known."""
