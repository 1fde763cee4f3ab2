"""A run's tracks as a COLMAP database."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pycolmap

from vidmap_hloc.formats.atomic import atomic_path
from vidmap_hloc.formats.database_rigs import add_rigs
from vidmap_hloc.formats.database_writer import forget_journals, write_database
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
    models, camera_ids = _read_models(RunFolder(run_folder).sparse), None
    if models:
        correspondences, camera_ids = _with_solved_cameras(correspondences, models)
    with atomic_path(output) as temporary:
        write_database(temporary, correspondences, choose_threads(None), camera_ids=camera_ids)
        if any(rig.num_sensors() > 1 for model in models for rig in model.rigs.values()):
            add_rigs(temporary, models)
        forget_journals(output)


def read_run_tracks(run_folder: Path, camera: pycolmap.Camera | None = None) -> Correspondences:
    files = RunFolder(run_folder).hloc
    if not files.features.is_file():
        raise InputError(f"{run_folder} has no features.h5. Give an output folder of `vidmap run`.")
    return read_tracked_video(files.features, files.matches, files.pairs, camera).correspondences


def _read_models(sparse: Path) -> list[pycolmap.Reconstruction]:
    """None if the mapper failed."""
    models = []
    for folder in sorted(sparse.glob("[0-9]*/")):
        try:
            models.append(pycolmap.Reconstruction(folder))
        except (ValueError, RuntimeError, IndexError):
            raise InputError(f"Cannot read the model {folder}. Run the video again.") from None
    return models


def _with_solved_cameras(
    given: Correspondences, models: list[pycolmap.Reconstruction]
) -> tuple[Correspondences, np.ndarray]:
    """With their ids. An image without a pose gets a camera of its video, or else the guess."""
    cameras = {key: pycolmap.Camera(own.todict()) for m in models for key, own in m.cameras.items()}
    for camera in cameras.values():
        camera.has_prior_focal_length = True
    id_of = {image.name: image.camera_id for model in models for image in model.images.values()}
    ids = np.array([id_of.get(name, 0) for name in given.names])
    for video, guess in enumerate(given.cameras):
        own = ids[given.camera_indices == video]
        usual = int(own[own > 0][0]) if own.any() else max(cameras) + 1
        cameras.setdefault(usual, guess)
        ids[(given.camera_indices == video) & (ids == 0)] = usual
    camera_ids, indices = np.unique(ids, return_inverse=True)
    used = [cameras[camera_id] for camera_id in camera_ids]
    return replace(given, cameras=used, camera_indices=indices), camera_ids
