"""Our own versions of library routines against the libraries: time on one core, and quality."""

import cProfile
import pstats
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import av
import cv2
import numpy as np
import poselib
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

import vidmap_hloc
from glomap_ext import features, neighbours, two_view
from vidmap_hloc.models.sift import MIN_CONTRAST, root_descriptors
from vidmap_hloc.support.threads import single_threaded_libraries

_PICTURES, _PAIRS = 8, 200
_FEATURES, _MATCHES, _RAYS = 800, 600, 120
_FOCAL, _NOISE, _OUTLIER_SHARE, _MAX_ERROR = 500.0, 0.5, 0.2, 2.0


class Routine(NamedTuple):
    job: str
    library: str
    wrapper: Callable[..., Any]  # through which a run calls ours
    cases: Sequence[Any]
    ours: Callable[[Any], Any]
    theirs: Callable[[Any], Any]
    judge: Callable[[Sequence[Any], list[Any]], str]  # of the cases and one side's answers


class Compared(NamedTuple):
    job: str
    ours: str
    theirs: str
    ratio: float
    saved: float  # as a share of the CPU time of a run


def compare_routines(video: Path) -> Iterator[Compared]:
    share_of = _profile(video)
    with single_threaded_libraries():
        for routine in _sift(video), _fundamental(), _relative_pose(), _neighbours():
            (ours, our_text), (theirs, their_text) = (
                _measure(routine, side) for side in (routine.ours, routine.theirs)
            )
            saved = share_of(routine.wrapper) * (theirs / ours - 1)
            their_text = f"{routine.library}: {their_text}"
            yield Compared(routine.job, our_text, their_text, theirs / ours, saved)


def _profile(video: Path) -> Callable[[Callable[..., Any]], float]:
    """For a function, its share of a run."""
    with tempfile.TemporaryDirectory() as folder, cProfile.Profile() as profile:
        vidmap_hloc.run(video, folder, threads=1)
    stats: Any = pstats.Stats(profile)

    def share_of(function: Callable[..., Any]) -> float:
        code = function.__code__
        entry = stats.stats.get((code.co_filename, code.co_firstlineno, code.co_name))
        return entry[3] / stats.total_tt if entry else 0.0

    return share_of


def _measure(routine: Routine, side: Callable[[Any], Any]) -> tuple[float, str]:
    times = []
    for _ in range(5):
        start = time.process_time()
        answers = list(map(side, routine.cases))
        times.append(1000 * (time.process_time() - start) / len(answers))
    return min(times), f"{min(times):.2f} ms; {routine.judge(routine.cases, answers)}"


def _sift(video: Path) -> Routine:
    """Each frame is followed by a copy that is turned, zoomed, sheared and noisy."""
    with av.open(str(video)) as container:
        step = max(1, container.streams.video[0].frames // _PICTURES)
        frames = (frame for k, frame in enumerate(container.decode(video=0)) if k % step == 0)
        grays = [np.array(frame.to_ndarray(format="gray"), np.uint8) for frame in frames]
    rng, size = np.random.default_rng(0), grays[0].shape[::-1]
    cases, warps = [], []
    for gray in grays:
        warp = cv2.getRotationMatrix2D(np.divide(size, 2).tolist(), rng.uniform(-40, 40), 1.4)
        warp[0] *= 1.15
        noisy = cv2.warpAffine(gray, warp, size) + rng.normal(0, 2, gray.shape)
        cases += [gray, noisy.clip(0, 255).astype(np.uint8)]
        warps.append(warp)
    sift = cv2.SIFT.create(_FEATURES, contrastThreshold=3 * MIN_CONTRAST / 255)

    def ours(gray: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = features.extract_sift(gray, None, _FEATURES, MIN_CONTRAST)
        return found.xy, found.descriptors

    def theirs(gray: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # OpenCV doubles its picture first, so both sides search the same scales.
        points, descriptors = sift.detectAndCompute(cv2.pyrDown(gray), None)
        return 2 * np.array([point.pt for point in points]) - 0.5, descriptors

    def judge(_: Sequence[Any], found: list[Any]) -> str:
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

    return Routine("SIFT", "OpenCV", features.extract_sift, cases, ours, theirs, judge)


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
    def ours(pair: _Pair) -> np.ndarray:
        found = two_view.fit_fundamental(pair.first, pair.second, _MAX_ERROR)
        return found.inliers if found else np.zeros_like(pair.is_right)

    def theirs(pair: _Pair) -> np.ndarray:
        found = cv2.findFundamentalMat(*pair[:2], cv2.USAC_FAST, _MAX_ERROR, 0.999, 300)
        return found[1].ravel() > 0

    def judge(pairs: Sequence[_Pair], found: list[np.ndarray]) -> str:
        kept, is_right = np.array(found), np.array([pair.is_right for pair in pairs])
        right, wrong = kept[is_right].mean(), kept[~is_right].mean()
        return f"keeps {right:.1%} of the right matches, {wrong:.1%} of the wrong"

    job, library = "Fundamental matrix", "OpenCV's USAC_FAST"
    return Routine(job, library, two_view.fit_fundamental, _pairs(_MATCHES), ours, theirs, judge)


def _relative_pose() -> Routine:
    limit, unit = _MAX_ERROR / _FOCAL, poselib.Camera("SIMPLE_PINHOLE", [1.0, 0.0, 0.0], 0, 0)
    ransac = {"min_iterations": 10, "max_iterations": 500, "max_epipolar_error": limit}

    def ours(pair: _Pair) -> np.ndarray:
        rays = np.insert(pair[:2], 2, _FOCAL, axis=2)
        first, second = rays / np.linalg.norm(rays, axis=2, keepdims=True)
        given = np.array([0, _RAYS]), first, second, np.zeros(_RAYS), np.array([limit])
        return two_view.relative_poses(two_view.RayPairs(*given)).second_from_first[0]

    def theirs(pair: _Pair) -> np.ndarray:
        planes = pair.first / _FOCAL, pair.second / _FOCAL
        return poselib.estimate_relative_pose(*planes, unit, unit, ransac, {"max_iterations": 15})[
            0
        ].R

    def judge(pairs: Sequence[_Pair], found: list[np.ndarray]) -> str:
        errors = np.array(found) @ np.array([pair.second_from_first.T for pair in pairs])
        angles = np.degrees(Rotation.from_matrix(errors).magnitude())
        return "rotation error {:.3f} degrees, 95% under {:.3f}".format(
            *np.quantile(angles, [0.5, 0.95])
        )

    cases = _pairs(_RAYS)
    return Routine("Relative pose", "PoseLib", two_view.relative_poses, cases, ours, theirs, judge)


def _neighbours() -> Routine:
    def judge(pairs: Sequence[_Pair], found: list[Any]) -> str:
        first, second = pairs[0][:2]
        truth = np.argsort(np.linalg.norm(second[:, None] - first, axis=2))[:, :3]
        return f"{np.mean(found[0][1] == truth):.0%} exact"

    return Routine(
        "Nearest neighbours",
        "scipy's cKDTree",
        neighbours.nearest,
        _pairs(_MATCHES),
        lambda pair: neighbours.nearest(pair.first, pair.second, 3),
        lambda pair: cKDTree(pair.first).query(pair.second, 3),
        judge,
    )
