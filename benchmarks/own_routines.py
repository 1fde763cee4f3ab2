"""Our own versions of library routines against the libraries, on one core."""

import time
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import av
import cv2
import numpy as np
import poselib
from scipy.spatial import cKDTree

from glomap_ext import features, neighbours, patches, two_view
from vidmap_hloc.geometry.cameras import guess_camera
from vidmap_hloc.models.protocols import Warp
from vidmap_hloc.support.threads import single_threaded_libraries

_FRAMES_APART = 4
_FEATURES, _RAYS = 800, 120


def compare_kernels(video: Path) -> list[tuple[str, str, float, float]]:
    """The job, the library, and the milliseconds of CPU time that we and it take."""
    with single_threaded_libraries():
        return [
            (job, library, _milliseconds(ours), _milliseconds(theirs))
            for job, library, ours, theirs in _jobs(video)
        ]


def _milliseconds(job: Callable[[], object]) -> float:
    start, calls = time.process_time(), 0
    while time.process_time() < start + 0.3:
        job()
        calls += 1
    return 1000 * (time.process_time() - start) / calls


def _jobs(video: Path) -> Iterator[tuple[str, str, Callable[[], object], Callable[[], object]]]:
    with av.open(str(video)) as container:
        frames = islice(container.decode(video=0), 0, _FRAMES_APART + 1, _FRAMES_APART)
        gray, later = (np.array(frame.to_ndarray(format="gray"), np.uint8) for frame in frames)
    pyramid = patches.make_pyramid(gray)
    first = features.extract_sift(gray, None, _FEATURES, 0.8).xy
    search = patches.Search(pyramid, patches.make_pyramid(later), first)
    seen, affines = np.ones(len(first), bool), Warp.identity(first).affines
    second = patches.follow_patches(search, pyramid, first, affines, seen).points

    # OpenCV doubles its picture first, so both sides search the same scales.
    half, sift = cv2.pyrDown(gray), cv2.SIFT.create(_FEATURES, contrastThreshold=0.01)
    yield (
        "SIFT",
        "OpenCV",
        lambda: features.extract_sift(gray, None, _FEATURES, 0.8),
        lambda: sift.detectAndCompute(half, None),
    )
    yield (
        "Fundamental matrix",
        "OpenCV's USAC_FAST",
        lambda: two_view.fit_fundamental(first, second, 2.0),
        lambda: cv2.findFundamentalMat(first, second, cv2.USAC_FAST, 2.0, 0.999, 300),
    )
    yield (
        "Nearest neighbours",
        "scipy's cKDTree",
        lambda: neighbours.nearest(first, second, 3),
        lambda: cKDTree(first).query(second, 3),
    )

    camera = guess_camera(gray.shape[1], gray.shape[0])
    rays = [camera.cam_from_img(xy[:_RAYS].astype(float)) for xy in (first, second)]
    # So tight that neither side can stop at a pure rotation.
    count, limit = len(rays[0]), 0.5 / camera.focal_length
    lifted = np.insert(rays, 2, 1, axis=2)
    pair = two_view.RayPairs(
        np.array([0, count]), lifted[0], lifted[1], np.zeros(count), np.array([limit])
    )
    unit = poselib.Camera("SIMPLE_PINHOLE", [1.0, 0.0, 0.0], 0, 0)
    ransac = {"min_iterations": 10, "max_iterations": 500, "max_epipolar_error": limit}
    yield (
        "Relative pose",
        "PoseLib",
        lambda: two_view.relative_poses(pair),
        lambda: poselib.estimate_relative_pose(*rays, unit, unit, ransac, {"max_iterations": 15}),
    )
