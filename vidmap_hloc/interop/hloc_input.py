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
from vidmap_hloc.formats.image_list import ImageList, chosen_in_order, in_order
from vidmap_hloc.formats.run_folder import HlocFiles
from vidmap_hloc.geometry.lenses import focals_of
from vidmap_hloc.geometry.sizes import size_text
from vidmap_hloc.scene.match_set import MatchSet
from vidmap_hloc.support.colmap_log import quiet_colmap
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.video.exif_times import stamps_in_exif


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
    names = chosen_in_order(read_image_names(files.features), image_list, files.features)
    if image_list is None:
        # One features file often also serves query images that lie elsewhere.
        names = [name for name in names if (image_dir / name).is_file()] or names
    if not (is_ours(files.features) and is_ours(files.matches)):
        names = in_order(names, lambda folder, files: stamps_in_exif(image_dir / folder, files))
        keypoints, pairs = read_plain_matches(
            files.features, files.matches, files.pairs, names, min_match_score
        )
        given = _import_images(image_dir, names, camera_mode, image_options)
        correspondences = replace(given.correspondences, keypoints=keypoints)
        return replace(given, correspondences=correspondences, unverified=pairs)

    video = read_tracked_video(files.features, files.matches, files.pairs, None, set(names))
    tracked = video.correspondences
    given = _import_images(image_dir, tracked.names, camera_mode, image_options)
    cameras, indices = given.correspondences.cameras, given.correspondences.camera_indices
    priors = [tracked.cameras[index] for index in tracked.camera_indices]
    for name, index, prior in zip(tracked.names, indices, priors, strict=True):
        if _size(cameras[index]) != _size(prior):
            raise InputError(
                f"{image_dir / name} is {_size(cameras[index])}, but it was {_size(prior)} when "
                f"{files.features} was made. Give the tracked images."
            )
    for index, image in enumerate(np.unique(indices, return_index=True)[1]):
        camera, prior = cameras[index], priors[image]
        if prior.is_spherical() and "camera_model" not in image_options:
            cameras[index] = prior
        elif not (camera.has_prior_focal_length or "default_focal_length_factor" in image_options):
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
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                f"COLMAP cannot import the images in {image_dir}; check camera_mode and "
                f"image_options. {str(error).splitlines()[0]}"
            ) from None
        with pycolmap.Database.open(database) as opened:
            imported = {image.name for image in opened.read_all_images()}
        if not imported.issuperset(names):
            raise InputError(_why_not_imported(image_dir, names, imported, camera_mode))
        given = read_database_images(database, names)
    without_rigs = replace(given.correspondences, rigs=None)  # their ids would not be ours
    return replace(given, correspondences=without_rigs, image_ids=1 + np.arange(len(names)))


def _why_not_imported(
    image_dir: Path, names: Sequence[str], imported: set[str], camera_mode: pycolmap.CameraMode
) -> str:
    """COLMAP skips an image that does not decode, or is not as large as its camera's first."""
    odd = next(name for name in names if name not in imported)
    if pycolmap.Bitmap.read(image_dir / odd, False) is None:
        return f"{image_dir / odd} does not decode. Replace it, or leave it out with image_list."
    if camera_mode == pycolmap.CameraMode.PER_FOLDER:
        names = [name for name in names if Path(name).parent == Path(odd).parent]
    kept = [name for name in names if name in imported]
    if not kept:
        return f"COLMAP cannot import {image_dir / odd}. Check image_options."
    usual = kept[0]
    if 2 * len(kept) < len(names):
        odd, usual = usual, odd
    sizes = [_size(pycolmap.Bitmap.read(image_dir / name, False)) for name in (odd, usual)]
    return (
        f"{image_dir / odd} is {sizes[0]} but {usual} is {sizes[1]}, and CameraMode."
        f"{camera_mode.name} gives them one camera. Leave it out with image_list, or choose "
        "another camera_mode."
    )


def _size(sized: pycolmap.Camera | pycolmap.Bitmap) -> str:
    return size_text((sized.width, sized.height))
