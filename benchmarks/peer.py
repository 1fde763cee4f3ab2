"""The peer: COLMAP's SIFT and vanilla GLOMAP, uncalibrated, on evenly spaced frames."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import av
import cv2
import numpy as np
import pycolmap

from harness import Sequence, in_child
from stopwatch import Stopwatch, Usage
from vidmap_hloc.comparison.jobs import match_sift
from vidmap_hloc.formats.trajectory import write_tum
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.interop.vanilla import map_globally
from vidmap_hloc.pipeline.cache import StageCache, fingerprint
from vidmap_hloc.support.colmap_log import quiet_colmap
from vidmap_hloc.support.errors import ReconstructionError

DEFAULT_FRAMES = 150
# A long drive falls apart with fewer.
_FRAMES_OF_SEQUENCE = {"kitti_00_loop": 567}


@dataclass(frozen=True)
class PeerRun:
    database: Path  # matched, not yet calibrated
    images: Path
    trajectory: Path | None  # TUM, of the largest model; None if GLOMAP made none
    every: int  # the peer saw the frames 0, N, 2N...
    matching: Usage  # decoding, SIFT and verification
    mapping: Usage  # view-graph calibration and global mapping, to the end or to its failure
    reused_matching: bool  # from an earlier call, with the usage measured then
    reused_mapping: bool


def run_peer(
    sequence: Sequence, work: Path, frames: int | None = None, threads: int = 2
) -> PeerRun:
    """Stages that `work` holds for the same input are not repeated."""
    frames = frames or _FRAMES_OF_SEQUENCE.get(sequence.name, DEFAULT_FRAMES)
    folder = work / "peer" / sequence.name
    inputs = fingerprint(sequence.video), frames, threads, pycolmap.__version__
    matching = StageCache(folder / "matching", *inputs)
    mapping = StageCache(folder / "mapping", matching.key)
    reused = matching.result is not None, mapping.result is not None
    database, images = matching.folder / "database.db", matching.folder / "images"
    trajectory = mapping.folder / "trajectory.txt"
    matched = matching.result or matching.finish(
        **in_child(_match, sequence.video, images, database, frames, threads, cores=threads)
    )
    mapped = mapping.result or mapping.finish(
        **in_child(_map, database, images, matched["times"], trajectory, threads, cores=threads)
    )
    usages = Usage(*matched["usage"]), Usage(*mapped["usage"])
    made = trajectory if trajectory.exists() else None
    return PeerRun(database, images, made, matched["every"], *usages, *reused)


def _match(
    video: Path, images: Path, database: Path, frames: int, threads: int
) -> dict[str, object]:
    watch = Stopwatch()
    images.mkdir(exist_ok=True)
    times = {}
    with av.open(str(video)) as container:
        every = max(1, round(container.streams.video[0].frames / frames))
        for index, frame in itertools.islice(enumerate(container.decode(video=0)), 0, None, every):
            name = f"{index:06d}.png"
            cv2.imwrite(str(images / name), frame.to_ndarray(format="bgr24"))
            times[name] = frame.time
    # What an interrupted call left would make this one look faster.
    for leftover in database.parent.glob(f"{database.name}*"):
        leftover.unlink()
    with quiet_colmap():
        match_sift(database, images, images / "no masks", list(times), None, threads)
    return {"usage": watch.read(), "times": times, "every": every}


def _map(
    database: Path, images: Path, times: dict[str, float], trajectory: Path, threads: int
) -> dict[str, object]:
    watch = Stopwatch()
    try:
        with quiet_colmap():
            model = map_globally(database, images, threads)[0]
    except ReconstructionError:
        return {"usage": watch.read()}
    usage = watch.read()
    posed = sorted((model.images[key] for key in model.reg_image_ids()), key=lambda i: i.name)
    poses = Poses(
        np.array([image.cam_from_world().rotation.matrix() for image in posed]),
        np.array([image.projection_center() for image in posed]),
    )
    write_tum(trajectory, Trajectory(np.array([times[image.name] for image in posed]), poses))
    return {"usage": usage}
