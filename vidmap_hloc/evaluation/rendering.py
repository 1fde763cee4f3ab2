"""The public names of the renderer."""

from vidmap_hloc.synthetic.rendering import Scene, write_sequence

__all__ = ["Scene", "write_sequence"]
