"""The public names of the track simulator."""

from vidmap_hloc.synthetic.simulation import WalkOptions, simulate_walk

__all__ = ["WalkOptions", "simulate_walk"]
