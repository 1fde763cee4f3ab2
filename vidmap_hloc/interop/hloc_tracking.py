"""Tracks a folder of images into a features file as hloc expects it: one entry for each image."""

import hashlib
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from vidmap_hloc.formats import output_names
from vidmap_hloc.formats.atomic import write_error
from vidmap_hloc.formats.hloc_layout import image_groups, is_ours, open_hloc_file
from vidmap_hloc.formats.ledger import TakenError
from vidmap_hloc.formats.output_folder import Output, claim_output, tidy_after_kill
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


@contextmanager
def claim_files(overwrite: bool, *paths: Path) -> Iterator[Output]:
    """Of one folder. hloc would add to an existing file, which a whole video's tracks cannot."""
    folder, names = paths[0].parent, output_names.of_files(*(path.name for path in paths))
    try:
        with claim_output(
            folder, names, is_unlisted=is_ours, overwrite=overwrite, wait=True
        ) as own:
            yield own
    except TakenError as error:
        raise InputError(f"{error} To give it up, pass overwrite=True.") from None


def track_images(job: TrackingJob, features: Path, overwrite: bool) -> None:
    """Write `features` and `tracks_path(features)`, unless they hold this very job's result."""
    tracks = tracks_path(features)
    tidy_after_kill(features.parent)
    try:
        digest = job.digest()
        if not overwrite and is_ours(features) and is_ours(tracks):
            with open_hloc_file(features) as file:
                if file.attrs.get(_INPUTS_ATTRIBUTE) == digest:
                    return
        # Refuse now, but leave the folder to other extractions until the files are ready.
        with claim_files(overwrite, features, tracks):
            pass
        with tempfile.TemporaryDirectory(prefix="vidmap-") as folder, single_threaded_libraries():
            files = track_takes(job.footage, job.names, job.options, job.threads, Path(folder))
            _complete(files, job, digest)
            with claim_files(overwrite, features, tracks) as output:
                shutil.move(files.features, output.new / features.name)
                shutil.move(files.matches, output.new / tracks.name)
                output.publish()
    except OSError as error:
        raise write_error(features, error) from error


def _complete(files: HlocFiles, job: TrackingJob, digest: str) -> None:
    with h5py.File(files.features, "r+") as file:
        file.attrs[_INPUTS_ATTRIBUTE] = digest
        keyframes = image_groups(file)
        sizes = {name.rpartition("/")[0]: own["image_size"] for name, own in keyframes.items()}
        for name in job.names:
            if name not in keyframes:  # hloc asks for the keypoints of every image
                file[f"{name}/keypoints"] = np.zeros((0, 2), np.float32)
                size = sizes.get(name.rpartition("/")[0])
                file[f"{name}/image_size"] = size[()] if size else _size(job.footage.path / name)


def _size(path: Path) -> Size:
    image = read_image(path, keep_alpha=True)
    return (0, 0) if image is None else size_of(image)
