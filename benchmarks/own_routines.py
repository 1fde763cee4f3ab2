"""Our own versions of library routines against the libraries, on one core.

Time is that of the calls which a run makes, replayed. Quality is on cases whose truth is known.
"""

import contextlib
import itertools
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import av
import cv2
import numpy as np
import poselib
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

import vidmap_hloc
from glomap_ext import features, neighbours, two_view
from glomap_ext.native import native
from vidmap_hloc.models.sift import MAX_RATIO, MIN_CONTRAST, root_descriptors
from vidmap_hloc.support.threads import single_threaded_libraries

_PICTURES, _PAIRS = 8, 200
_FEATURES, _MATCHES, _RAYS = 800, 600, 120
_FOCAL, _NOISE, _OUTLIER_SHARE, _MAX_ERROR = 500.0, 0.5, 0.2, 2.0

Side = Callable[..., Any]


class Routine(NamedTuple):
    job: str
    library: str
    ours: Side  # named as the native function that it calls
    theirs: Side  # with the same arguments, and the same start of the result
    judge: Callable[[Side], str]


class Compared(NamedTuple):
    job: str
    ours: str
    theirs: str
    ratio: float
    saved: float  # as a share of the CPU time of the run


def compare_routines(video: Path) -> Iterator[Compared]:
    routines = _sift(video), _sift_matching(video), _fundamental(), _relative_pose(), _neighbours()
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as patches:
        spies = [
            patches.enter_context(mock.patch.object(native, name, wraps=getattr(native, name)))
            for name in (routine.ours.__name__ for routine in routines)
        ]
        start = time.process_time()
        vidmap_hloc.run(video, folder, threads=1)
        of_run = time.process_time() - start
    with single_threaded_libraries():
        for routine, spy in zip(routines, spies, strict=True):
            calls = [call.args for call in spy.call_args_list]
            ours, theirs = (_replay(side, calls) for side in (routine.ours, routine.theirs))
            yield Compared(
                f"{routine.job} against {routine.library}, {len(calls)} calls",
                f"{ours:.2f} s; {routine.judge(routine.ours)}",
                f"{theirs:.2f} s; {routine.judge(routine.theirs)}",
                theirs / ours,
                (theirs - ours) / of_run,
            )


def _replay(side: Side, calls: list[tuple]) -> float:
    times = []
    for _ in range(2):
        start = time.process_time()
        for arguments in calls:
            side(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def _grays(video: Path, step: int | None = None) -> list[np.ndarray]:
    """Without a `step`, from all over the video."""
    with av.open(str(video)) as container:
        step = step or max(1, container.streams.video[0].frames // _PICTURES)
        frames = itertools.islice(container.decode(video=0), 0, step * _PICTURES, step)
        return [np.array(frame.to_ndarray(format="gray"), np.uint8) for frame in frames]


def _sift(video: Path) -> Routine:
    """Each frame is followed by a copy that is turned, zoomed, sheared and noisy."""
    grays = _grays(video)
    rng, size = np.random.default_rng(0), grays[0].shape[::-1]
    cases, warps = [], []
    for gray in grays:
        warp = cv2.getRotationMatrix2D(np.divide(size, 2).tolist(), rng.uniform(-40, 40), 1.4)
        warp[0] *= 1.15
        noisy = cv2.warpAffine(gray, warp, size) + rng.normal(0, 2, gray.shape)
        cases += [gray, noisy.clip(0, 255).astype(np.uint8)]
        warps.append(warp)

    def theirs(gray: np.ndarray, mask: Any, count: int, contrast: float) -> features.Sift:
        sift = cv2.SIFT.create(count, contrastThreshold=3 * contrast / 255)
        # OpenCV doubles its picture first, so both sides search the same scales.
        points, descriptors = sift.detectAndCompute(cv2.pyrDown(gray), None)
        xy = 2 * np.array([point.pt for point in points]) - 0.5
        return features.Sift(xy, xy[:0], xy[:0], descriptors)

    def judge(side: Side) -> str:
        each = (side(gray, None, _FEATURES, MIN_CONTRAST) for gray in cases)
        found = [(sift.xy, sift.descriptors) for sift in each]
        repeated, right, matched = [], 0, 0
        for (xy, first), (later, second), warp in zip(found[::2], found[1::2], warps, strict=True):
            expected = xy @ warp[:, :2].T + warp[:, 2]
            inside = ((expected > 0) & (expected < size)).all(axis=1)
            repeated += list(cKDTree(later).query(expected[inside])[0] < 3)
            distances, rows = cKDTree(root_descriptors(second)).query(root_descriptors(first), 2)
            distinct = distances[:, 0] < 0.8 * distances[:, 1]
            right += (np.linalg.norm(later[rows[:, 0]] - expected, axis=1) < 3)[distinct].sum()
            matched += distinct.sum()
        return (
            f"{np.mean(repeated):.0%} repeat; {right / len(warps):.0f} right matches, "
            f"{right / matched:.0%} of all"
        )

    return Routine("SIFT", "OpenCV", features.extract_sift, theirs, judge)


def _sift_matching(video: Path) -> Routine:
    found = [
        features.extract_sift(gray, None, _FEATURES, MIN_CONTRAST) for gray in _grays(video, 5)
    ]

    def theirs(sources: np.ndarray, targets: np.ndarray, max_ratio: float) -> np.ndarray:
        if len(sources) == 0 or len(targets) < 2:
            return np.full(len(sources), -1)
        products = root_descriptors(sources) @ root_descriptors(targets).T
        rows, own = products.argmax(axis=1), np.arange(len(sources))
        best = products[own, rows]
        is_mutual = best == products.max(axis=0)[rows]
        products[own, rows] = -1
        is_distinct = 1 - best < max_ratio**2 * (1 - products.max(axis=1))
        return np.where(is_mutual & is_distinct, rows, -1)

    def judge(side: Side) -> str:
        cases = [(a.descriptors, b.descriptors, MAX_RATIO) for a, b in itertools.pairwise(found)]
        rows, exact = (np.concatenate([own(*case) for case in cases]) for own in (side, theirs))
        return f"finds {np.mean(rows[exact >= 0] == exact[exact >= 0]):.1%} of the exact matches"

    return Routine("Descriptor matching", "numpy", features.match_sift, theirs, judge)


class _Pair(NamedTuple):
    first: np.ndarray  # pixels from the centre
    second: np.ndarray
    is_right: np.ndarray
    second_from_first: np.ndarray


def _pairs(count: int) -> list[_Pair]:
    """Simulated steps as between keyframes: a few degrees, and a tenth of the depth."""
    rng, pairs = np.random.default_rng(0), []
    for _ in range(_PAIRS):
        first = rng.uniform((-320, -240), (320, 240), (count, 2))
        points = np.insert(first / _FOCAL, 2, 1, axis=1) * rng.uniform(2, 8, (count, 1))
        rotation = Rotation.from_rotvec(rng.normal(0, 0.06, 3)).as_matrix()
        moved = points @ rotation.T + rng.normal(0, 0.25, 3)
        is_right = rng.random(count) > _OUTLIER_SHARE
        second = _FOCAL * moved[:, :2] / moved[:, 2:]
        second += np.where(is_right[:, None], 0, rng.uniform(-60, 60, (count, 2)))
        first, second = (xy + rng.normal(0, _NOISE, xy.shape) for xy in (first, second))
        pairs.append(_Pair(first, second, is_right, rotation))
    return pairs


def _fundamental() -> Routine:
    def theirs(first: np.ndarray, second: np.ndarray, max_error: float) -> Any:
        return cv2.findFundamentalMat(first, second, cv2.USAC_FAST, max_error, 0.999, 300)

    def judge(side: Side) -> str:
        pairs = _pairs(_MATCHES)
        kept = np.array([side(*pair[:2], _MAX_ERROR)[1].ravel() > 0 for pair in pairs])
        is_right = np.array([pair.is_right for pair in pairs])
        right, wrong = kept[is_right].mean(), kept[~is_right].mean()
        return f"keeps {right:.1%} of the right matches, {wrong:.1%} of the wrong"

    library = "OpenCV's USAC_FAST"
    return Routine("Fundamental matrix", library, two_view.fit_fundamental, theirs, judge)


def _relative_pose() -> Routine:
    unit = poselib.Camera("SIMPLE_PINHOLE", [1.0, 0.0, 0.0], 0, 0)

    def theirs(pairs: two_view.RayPairs, _threads: int) -> Any:
        rotations = []
        for ends, limit in zip(itertools.pairwise(pairs.starts), pairs.max_errors, strict=True):
            rays = pairs.first[slice(*ends)], pairs.second[slice(*ends)]
            ransac = {"min_iterations": 10, "max_iterations": 500, "max_epipolar_error": limit}
            pose, _ = poselib.estimate_relative_pose(
                *(own[:, :2] / own[:, 2:] for own in rays),
                unit,
                unit,
                ransac,
                {"max_iterations": 15},
            )
            rotations.append(pose.R)
        return (np.array(rotations),)

    def judge(side: Side) -> str:
        pairs = _pairs(_RAYS)
        rays = np.insert(np.hstack([pair[:2] for pair in pairs]), 2, _FOCAL, axis=2)
        first, second = rays / np.linalg.norm(rays, axis=2, keepdims=True)
        starts, limits = _RAYS * np.arange(_PAIRS + 1), np.full(_PAIRS, _MAX_ERROR / _FOCAL)
        found = side(two_view.RayPairs(starts, first, second, np.zeros(len(first)), limits), 1)[0]
        errors = found @ np.array([pair.second_from_first.T for pair in pairs])
        median, most = np.degrees(
            np.quantile(Rotation.from_matrix(errors).magnitude(), [0.5, 0.95])
        )
        return f"rotation error {median:.3f} degrees, 95% under {most:.3f}"

    return Routine("Relative pose", "PoseLib", two_view.relative_poses, theirs, judge)


def _neighbours() -> Routine:
    def theirs(anchors: np.ndarray, points: np.ndarray, count: int) -> Any:
        return cKDTree(anchors).query(points, count)

    def judge(side: Side) -> str:
        first, second = _pairs(_MATCHES)[0][:2]
        truth = np.argsort(np.linalg.norm(second[:, None] - first, axis=2))[:, :3]
        return f"{np.mean(side(first, second, 3)[1] == truth):.0%} exact"

    return Routine("Nearest neighbours", "scipy's cKDTree", neighbours.nearest, theirs, judge)
