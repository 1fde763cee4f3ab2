"""Depth maps and a fused cloud, from a finished run."""
