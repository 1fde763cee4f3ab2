"""PNG files, written by pycolmap.

pycolmap exports the symbols of its own zlib. If it is imported first, the system's zlib calls into
that one, and OpenCV's or Pillow's PNG encoder then corrupts the heap. Scripts may well import it
before us; its own encoder works in any order.
"""

from pathlib import Path

import numpy as np
import pycolmap


def write_png(path: Path, image: np.ndarray) -> None:
    """Of 8 bits, grey or RGB."""
    if not pycolmap.Bitmap.from_array(np.ascontiguousarray(image)).write(path):
        raise OSError(f"Cannot write {path}")
