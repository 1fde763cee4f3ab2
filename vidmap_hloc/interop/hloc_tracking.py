"""Tracks a folder of images into a features file as hloc expects it: one entry for each image."""

import hashlib
import logging
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from vidmap_hloc.formats.atomic import atomic_path, write_error
from vidmap_hloc.formats.hloc_layout import is_ours, open_hloc_file
from vidmap_hloc.formats.hloc_reader import read_tracked_video
from vidmap_hloc.formats.hloc_writer import write_matches
from vidmap_hloc.formats.run_folder import HlocFiles, RunFolder
from vidmap_hloc.interop.staging import stage_companions, stage_images
from vidmap_hloc.pipeline.cache import fingerprint
from vidmap_hloc.pipeline.front_end.inputs import Footage, open_inputs
from vidmap_hloc.pipeline.front_end.schedule import run_front_end
from vidmap_hloc.pipeline.options import Options
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.threads import single_threaded_libraries

_log = logging.getLogger(__name__)
_INPUTS_ATTRIBUTE = "vidmap_inputs"


@dataclass(frozen=True)
class TrackingJob:
    footage: Footage
    names: Sequence[str]  # in capture order, relative to the footage's folder
    options: Options
    threads: int

    def digest(self) -> str:
        """Changes with anything that the tracks depend on."""
        folders = fingerprint(self.footage.mask), fingerprint(self.footage.depth_dir)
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
        with tempfile.TemporaryDirectory(prefix="vidmap-") as folder:
            files, staged = _track(job, Path(folder))
            _publish(files, dict(zip(staged, job.names, strict=True)), digest, features)
    except OSError as error:
        raise write_error(features, error) from error


def _track(job: TrackingJob, folder: Path) -> tuple[HlocFiles, list[str]]:
    staged = stage_images(job.footage.path, job.names, folder / "images")
    footage = Footage(
        folder / "images",
        stage_companions(job.footage.mask, job.names, staged, folder / "masks"),
        stage_companions(job.footage.depth_dir, job.names, staged, folder / "depth"),
    )
    output, progress = RunFolder(folder), Progress(visible=True)
    with single_threaded_libraries():
        inputs = open_inputs(footage, job.options, job.threads)
        tracked = run_front_end(inputs, output, progress, keep_file_names=True)
    tracked.write(output.hloc)
    for warning in tracked.warnings:
        _log.warning(warning)
    return output.hloc, staged


def _publish(files: HlocFiles, name_of: dict[str, str], digest: str, features: Path) -> None:
    """Give the images their own names again."""
    tracks = read_tracked_video(files.features, files.matches, None, None).correspondences
    names, counts = [name_of[name] for name in tracks.names], np.diff(tracks.keypoints.offsets)
    size = tracks.cameras[0].width, tracks.cameras[0].height
    with h5py.File(files.features, "r+") as file:
        file.attrs[_INPUTS_ATTRIBUTE] = digest
        for staged, name in name_of.items():
            if staged in file:
                file.move(staged, name)
            else:  # no keyframe, but hloc asks for the keypoints of every image
                file[f"{name}/keypoints"] = np.zeros((0, 2), np.float32)
                file[f"{name}/image_size"] = size
    # Old features must not be left beside new tracks.
    features.unlink(missing_ok=True)
    write_matches(tracks_path(features), files.pairs, names, counts.tolist(), tracks.pairs)
    with atomic_path(features) as temporary:
        shutil.move(files.features, temporary)
