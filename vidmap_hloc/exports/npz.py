"""The arrays of `vidmap_hloc.load` in one file."""

from pathlib import Path

import numpy as np

from vidmap_hloc.results.arrays import Run

_VERSION = 1
_OF_FRAMES = (
    *("indices", "times", "world_from_cam", "intrinsics"),
    *("trusted", "position_sigma", "orientation_sigma"),
)


def write_npz(path: Path, run: Run, rows: np.ndarray, is_metric: bool) -> None:
    cameras = [run.camera(row) for row in rows.tolist()]
    with path.open("wb") as file:
        np.savez_compressed(
            file,
            format_version=_VERSION,
            **{name: getattr(run, name)[rows] for name in _OF_FRAMES},
            camera_model=cameras[0].model.name,
            camera_params=[camera.params for camera in cameras],
            sizes=[(camera.width, camera.height) for camera in cameras],
            points=run.points,
            colors=run.colors,
            metric=is_metric,
        )
