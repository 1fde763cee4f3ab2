"""A run's tracks as a COLMAP database."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pycolmap

from vidmap_hloc.formats.database_writer import write_database
from vidmap_hloc.formats.hloc_reader import read_tracked_video
from vidmap_hloc.formats.run_folder import RunFolder
from vidmap_hloc.scene.correspondences import Correspondences
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.threads import choose_threads


def export_database(run_folder: Path, output: Path) -> None:
    """Names, ids and cameras are those of the run's models, so COLMAP takes both together."""
    if output.is_dir():
        raise InputError(f"The output {output} is a folder. Give a file, such as database.db.")
    correspondences = read_run_tracks(run_folder)
    solved = _solved_cameras(RunFolder(run_folder).sparse)
    camera_ids = None
    if solved:
        cameras = {camera.camera_id: camera for camera in solved.values()}
        usual = next(iter(solved.values()))
        ids = [solved.get(name, usual).camera_id for name in correspondences.names]
        camera_ids, indices = np.unique(ids, return_inverse=True)
        used = [cameras[camera_id] for camera_id in camera_ids]
        correspondences = replace(correspondences, cameras=used, camera_indices=indices)
    write_database(output, correspondences, choose_threads(None), camera_ids=camera_ids)


def read_run_tracks(run_folder: Path, camera: pycolmap.Camera | None = None) -> Correspondences:
    files = RunFolder(run_folder).hloc
    if not files.features.is_file():
        raise InputError(f"{run_folder} has no features.h5. Give an output folder of `vidmap run`.")
    return read_tracked_video(files.features, files.matches, files.pairs, camera).correspondences


def _solved_cameras(sparse: Path) -> dict[str, pycolmap.Camera]:
    """By image name; none if the mapper failed."""
    solved = {}
    for folder in sorted(sparse.glob("[0-9]*/")):
        try:
            model = pycolmap.Reconstruction(folder)
        except (ValueError, RuntimeError, IndexError):
            raise InputError(f"Cannot read the model {folder}. Run the video again.") from None
        for image in model.images.values():
            camera = pycolmap.Camera(image.camera.todict())
            camera.has_prior_focal_length = True
            solved[image.name] = camera
    return solved
