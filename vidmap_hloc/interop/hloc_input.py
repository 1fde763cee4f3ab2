"""hloc's files and camera settings as the mapper's input."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pycolmap

from vidmap_hloc.formats.database_reader import read_database_images
from vidmap_hloc.formats.hloc_layout import is_ours
from vidmap_hloc.formats.hloc_reader import read_image_names, read_plain_matches, read_tracked_video
from vidmap_hloc.formats.image_list import ImageList, chosen_in_natural_order
from vidmap_hloc.formats.run_folder import HlocFiles
from vidmap_hloc.geometry.camera_models import PANORAMA
from vidmap_hloc.geometry.lenses import focals_of
from vidmap_hloc.scene.match_set import MatchSet
from vidmap_hloc.support.colmap_log import quiet_colmap
from vidmap_hloc.support.errors import InputError


def read_hloc_input(
    files: HlocFiles,
    image_dir: Path,
    image_list: ImageList | None,
    camera_mode: pycolmap.CameraMode,
    image_options: Mapping[str, object],
    min_match_score: float | None,
) -> MatchSet:
    """Images are numbered from 1 in capture order."""
    # As in hloc, an empty list stands for all images.
    image_list = image_list or None
    names = chosen_in_natural_order(read_image_names(files.features), image_list, files.features)
    if image_list is None:
        # One features file often also serves query images that lie elsewhere.
        names = [name for name in names if (image_dir / name).is_file()] or names
    if not (is_ours(files.features) and is_ours(files.matches)):
        keypoints, pairs = read_plain_matches(
            files.features, files.matches, files.pairs, names, min_match_score
        )
        given = _import_images(image_dir, names, camera_mode, image_options)
        correspondences = replace(given.correspondences, keypoints=keypoints)
        return replace(given, correspondences=correspondences, unverified=pairs)

    video = read_tracked_video(files.features, files.matches, files.pairs, None, set(names))
    tracked = video.correspondences
    if all(camera.is_spherical() for camera in tracked.cameras):
        image_options = {"camera_model": PANORAMA, **image_options}
    given = _import_images(image_dir, tracked.names, camera_mode, image_options)
    cameras, indices = given.correspondences.cameras, given.correspondences.camera_indices
    for camera, image in zip(cameras, np.unique(indices, return_index=True)[1], strict=True):
        prior = tracked.cameras[tracked.camera_indices[image]]
        if (camera.width, camera.height) != (prior.width, prior.height):
            raise InputError(
                f"The images in {image_dir} are {camera.width}x{camera.height}, but those of "
                f"{files.features} were {prior.width}x{prior.height}. Give the tracked images."
            )
        if not camera.has_prior_focal_length and "default_focal_length_factor" not in image_options:
            camera.params[camera.focal_length_idxs()] = focals_of(prior)[0]
    correspondences = replace(tracked, cameras=cameras, camera_indices=indices)
    return replace(given, correspondences=correspondences, has_provenance=True)


def _import_images(
    image_dir: Path,
    names: Sequence[str],
    camera_mode: pycolmap.CameraMode,
    image_options: Mapping[str, object],
) -> MatchSet:
    """The cameras that hloc would give the images."""
    if missing := next((name for name in names if not (image_dir / name).is_file()), None):
        raise InputError(f"The image {missing} is not in {image_dir}. Check the image folder.")
    with tempfile.TemporaryDirectory(prefix="vidmap-") as folder, quiet_colmap():
        database = Path(folder, "database.db")
        pycolmap.Database.open(database).close()
        try:
            options = pycolmap.ImageReaderOptions(dict(image_options))
            pycolmap.import_images(database, image_dir, camera_mode, list(names), options)
            given = read_database_images(database, names)
        except (AttributeError, TypeError, ValueError, InputError) as error:
            raise InputError(
                f"COLMAP cannot import the images in {image_dir}; check that they decode and suit "
                f"camera_mode and image_options. {str(error).splitlines()[0]}"
            ) from None
    without_rigs = replace(given.correspondences, rigs=None)  # their ids would not be ours
    return replace(given, correspondences=without_rigs, image_ids=1 + np.arange(len(names)))
