"""Camera poses, intrinsics and a sparse COLMAP model from a video.

The public interface is listed in docs/python.md; everything else may change.
"""

import importlib
import zlib  # noqa: F401  It must be loaded before pycolmap: see formats/png.py.
from typing import TYPE_CHECKING, Any

from vidmap_hloc.support.errors import InputError, ReconstructionError, VidmapError

if TYPE_CHECKING:
    from vidmap_hloc.dense.job import dense_depth
    from vidmap_hloc.pipeline.run import run
    from vidmap_hloc.results.arrays import Run, load
    from vidmap_hloc.results.report import Report

__all__ = [
    "InputError",
    "ReconstructionError",
    "Report",
    "Run",
    "VidmapError",
    "dense_depth",
    "load",
    "run",
]

# Imported on first use, so that `vidmap --help` and usage errors answer at once.
_HOMES = {
    "Report": "vidmap_hloc.results.report",
    "Run": "vidmap_hloc.results.arrays",
    "dense_depth": "vidmap_hloc.dense.job",
    "load": "vidmap_hloc.results.arrays",
    "run": "vidmap_hloc.pipeline.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
