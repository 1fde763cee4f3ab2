"""How good a trajectory is: the metrics of the VidMap paper, ATE, and a scale-free summary."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from vidmap_hloc.evaluation.association import associate
from vidmap_hloc.geometry.alignment import (
    fit_sim3,
    nearest_rotation,
    robust_sim3,
    windowed_errors,
)
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.support.errors import InputError

AUC_THRESHOLDS = (0.05, 0.1, 0.5, 1.0, 10.0)  # metres
WINDOWS = (10, 25, 50, 100)  # metres of path
WINDOW_THRESHOLD = 0.05  # of the window's length
PATH_THRESHOLD = 0.01  # of the path's length
MIN_PATH_LENGTH = 1e-6  # metres


@dataclass(frozen=True)
class Metrics:
    """Lengths are in the ground truth's unit and AUCs in percent.

    A frame without a pose has an infinite error, except in `ate_rmse` and `rotation_error`, which
    cover the posed frames. If the true camera never moves, the figures of position are NaN.
    """

    num_frames: int
    num_posed: int
    path_length: float
    rotation_error: float  # median, degrees
    median_error: float = np.nan
    ate_rmse: float = np.nan
    scale: float = np.nan  # true length over estimated length
    path_auc: float = np.nan  # up to 1% of the path's length
    auc: dict[float, float] = field(default_factory=dict)  # by threshold
    # By "10", "25", "50", "100" and "full"; without the windows that are longer than the path.
    windowed_auc: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def posed(self) -> float:
        return self.num_posed / self.num_frames


def evaluate(
    estimate: Trajectory,
    truth: Trajectory,
    *,
    every: int = 1,
    time_offset: float | None = None,
    fps: float | None = None,
) -> Metrics:
    """Score every `every`th frame of the ground truth; see `associate` for the other options."""
    if not 1 <= every < 2**31:
        raise InputError(f"--every is {every}. Give a number of frames from 1 up.")
    pairing = associate(estimate, truth, time_offset, fps)
    steps = np.linalg.norm(np.diff(pairing.truth.centers, axis=0), axis=1)
    distances = np.concatenate([[0], np.cumsum(steps)])
    is_scored = pairing.frames % every == 0
    is_used = is_scored & pairing.is_posed
    if is_used.sum() < 3:
        raise InputError(
            f"Only {is_used.sum()} of the {is_scored.sum()} scored frames have a pose, and an "
            "alignment needs 3. Check that both files are of the same video, and check --every."
        )
    ours, theirs = pairing.estimate[is_scored[pairing.is_posed]], pairing.truth[is_used]
    metrics = Metrics(
        num_frames=int(is_scored.sum()),
        num_posed=len(ours),
        path_length=float(distances[-1]),
        rotation_error=float(np.median(rotation_errors(ours, theirs))),
        notes=pairing.notes + _stride_hint(pairing.frames[is_used], every, int(is_scored.sum())),
    )
    if metrics.path_length < MIN_PATH_LENGTH:
        note = "The true camera does not move, so only rotations are scored."
        return replace(metrics, notes=(*metrics.notes, note))
    return _with_positions(metrics, ours.centers, theirs.centers, distances[is_used])


def recall_auc(errors: np.ndarray, threshold: float) -> float:
    """The exact area under the recall curve from 0 to `threshold`, in percent."""
    return 100 * float(1 - np.minimum(errors, threshold).mean() / threshold)


def rotation_errors(estimate: Poses, truth: Poses) -> np.ndarray:
    """Degrees, after the one rotation of the world that suits the better half of the frames.

    The Sim(3) would not do: a straight path or a pan leaves its rotation free.
    """
    true_from_estimated = truth.world_from_cam @ estimate.cam_from_world
    errors = np.zeros(len(truth))
    for _ in range(4):
        mean = nearest_rotation(true_from_estimated[errors <= np.median(errors)].mean(axis=0))
        errors = Rotation.from_matrix(mean.T @ true_from_estimated).magnitude()
    return np.degrees(errors)


def _with_positions(
    metrics: Metrics, source: np.ndarray, target: np.ndarray, distances: np.ndarray
) -> Metrics:
    length = metrics.path_length
    failures = np.full(metrics.num_frames - metrics.num_posed, np.inf)
    sim3 = robust_sim3(source, target, PATH_THRESHOLD * length)
    errors = np.append(sim3.errors(source, target), failures)

    windowed_auc = {}
    for window in (window for window in WINDOWS if window <= length):
        local_errors = np.append(windowed_errors(source, target, distances, window), failures)
        windowed_auc[str(window)] = recall_auc(local_errors, WINDOW_THRESHOLD * window)
    full_errors = robust_sim3(source, target, WINDOW_THRESHOLD * length).errors(source, target)
    windowed_auc["full"] = recall_auc(np.append(full_errors, failures), WINDOW_THRESHOLD * length)

    plain = fit_sim3(source, target)
    notes = metrics.notes
    # Shrinking everything onto a place where the camera stood still can win the robust fit.
    if sim3.scale < 0.5 * plain.scale:
        notes += (
            f"The robust alignment shrinks the trajectory (least squares gives the scale "
            f"{plain.scale:.4g}), which can flatter the median error and the AUCs. Go by the ATE.",
        )
    return replace(
        metrics,
        notes=notes,
        median_error=float(np.median(errors)),
        ate_rmse=float(np.sqrt(np.mean(plain.errors(source, target) ** 2))),
        scale=float(sim3.scale),
        path_auc=recall_auc(errors, PATH_THRESHOLD * length),
        auc={threshold: recall_auc(errors, threshold) for threshold in AUC_THRESHOLDS},
        windowed_auc=windowed_auc,
    )


def _stride_hint(posed_frames: np.ndarray, every: int, num_frames: int) -> tuple[str, ...]:
    stride = int(np.gcd.reduce(posed_frames))
    if stride <= every or len(posed_frames) > 0.75 * num_frames:
        return ()
    return (f"Only one frame in {stride} has a pose; --every {stride} scores just those frames.",)
