"""Tracks a folder of images into a features file as hloc expects it: one entry for each image."""

import hashlib
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from vidmap_hloc.formats.atomic import atomic_path, write_error
from vidmap_hloc.formats.hloc_layout import image_groups, is_ours, open_hloc_file
from vidmap_hloc.formats.run_folder import HlocFiles
from vidmap_hloc.geometry.sizes import Size, size_of
from vidmap_hloc.interop.hloc_takes import track_takes
from vidmap_hloc.interop.staging import companion_of, split_takes
from vidmap_hloc.pipeline.cache import fingerprint
from vidmap_hloc.pipeline.front_end.inputs import Footage
from vidmap_hloc.pipeline.options import Options
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.threads import single_threaded_libraries
from vidmap_hloc.video.images import read_image

_INPUTS_ATTRIBUTE = "vidmap_inputs"


@dataclass(frozen=True)
class TrackingJob:
    footage: Footage
    names: Sequence[str]  # folder after folder, relative to the footage's folder
    options: Options
    threads: int

    def digest(self) -> str:
        """Changes with anything that the tracks depend on."""
        takes, companions = split_takes(self.names), (self.footage.mask, self.footage.depth_dir)
        paths = dict.fromkeys(companion_of(path, take) for path in companions for take in takes)
        folders = list(map(fingerprint, paths))
        images = [(name, (self.footage.path / name).stat()) for name in self.names]
        stamps = [(name, status.st_size, status.st_mtime_ns) for name, status in images]
        return hashlib.sha256(repr((folders, stamps, self.options)).encode()).hexdigest()


def tracks_path(features: Path) -> Path:
    """Where the tracker's own pairs wait for the matching step."""
    return features.with_name(f"{features.stem}-tracks.h5")


def refuse_foreign(path: Path, overwrite: bool) -> None:
    """hloc would add to an existing file, which a whole video's tracks cannot."""
    if path.exists() and not (overwrite or is_ours(path)):
        raise InputError(
            f"{path} exists and the tracker did not write it. "
            "Choose another path, or pass overwrite=True."
        )


def track_images(job: TrackingJob, features: Path, overwrite: bool) -> None:
    """Write `features` and `tracks_path(features)`, unless they hold this very job's result."""
    for path in (features, tracks_path(features)):
        refuse_foreign(path, overwrite)
    try:
        digest = job.digest()
        if not overwrite and features.exists() and tracks_path(features).exists():
            with open_hloc_file(features) as file:
                if file.attrs.get(_INPUTS_ATTRIBUTE) == digest:
                    return
        with tempfile.TemporaryDirectory(prefix="vidmap-") as folder, single_threaded_libraries():
            files = track_takes(job.footage, job.names, job.options, job.threads, Path(folder))
            _publish(files, job, digest, features)
    except OSError as error:
        raise write_error(features, error) from error


def _publish(files: HlocFiles, job: TrackingJob, digest: str, features: Path) -> None:
    with h5py.File(files.features, "r+") as file:
        file.attrs[_INPUTS_ATTRIBUTE] = digest
        keyframes = image_groups(file)
        sizes = {name.rpartition("/")[0]: own["image_size"] for name, own in keyframes.items()}
        for name in job.names:
            if name not in keyframes:  # hloc asks for the keypoints of every image
                file[f"{name}/keypoints"] = np.zeros((0, 2), np.float32)
                size = sizes.get(name.rpartition("/")[0])
                file[f"{name}/image_size"] = size[()] if size else _size(job.footage.path / name)
    # Old features must not be left beside new tracks.
    features.unlink(missing_ok=True)
    for source, target in (files.matches, tracks_path(features)), (files.features, features):
        with atomic_path(target) as temporary:
            shutil.move(source, temporary)


def _size(path: Path) -> Size:
    image = read_image(path, keep_alpha=True)
    return (0, 0) if image is None else size_of(image)
