"""The files that say how far to believe poses."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from vidmap_hloc.formats.atomic import write_text
from vidmap_hloc.scene.trust import FrameTrust

DOUBTFUL_IMAGES = "doubtful.txt"


def write_uncertainty(path: Path, times: np.ndarray, trust: FrameTrust) -> None:
    rows = zip(times, trust.position_sigmas, np.degrees(trust.rotation_sigmas), strict=True)
    write_text(path, "".join("{:.6f} {:.4g} {:.4g}\n".format(*row) for row in rows))


def write_doubtful_images(model: Path, names: Iterable[str]) -> None:
    """One name a line, as `colmap image_deleter` takes them. Nothing is written without any."""
    if text := "".join(f"{name}\n" for name in names):
        write_text(model / DOUBTFUL_IMAGES, text)
