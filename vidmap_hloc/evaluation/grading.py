"""Whether a run is right, and if it is not, whether it said so."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from vidmap_hloc.evaluation.association import associate
from vidmap_hloc.evaluation.metrics import MIN_PATH_LENGTH, evaluate
from vidmap_hloc.formats.run_folder import RunFolder
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.alignment import fit_sim3, nearest_rotation
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.support.listing import frames_in

MAX_PATH_SHARE, MAX_DEGREES = 0.005, 2.0
# Trusted frames this many times past those limits make a run wrong.
WRONG_EXCESS = 2.0
MIN_POSED, MIN_TRUSTED = 0.99, 0.9
# A focal is wrong if it is off by more than both.
MAX_FOCAL_ERROR, MAX_FOCAL_SIGMAS = 0.05, 3.0


@dataclass(frozen=True)
class Truth:
    trajectory: Trajectory
    focal: float | None = None  # None if no single one describes the video
    # How wrong the truth itself may be.
    metres: float = 0.0
    degrees: float = 0.0


@dataclass(frozen=True)
class Grade:
    verdict: Literal["right", "timid", "honest", "WRONG"]
    # Shares of the true frames.
    posed: float = 0.0
    trusted: float = 0.0
    # The errors over their limits: of all posed frames, and of the trusted ones.
    excess: float = np.nan
    trusted_excess: float = np.nan
    error_over_sigma: float = np.nan  # medians of the trusted positions
    median_error: float = np.nan  # metres, of all frames; one without a pose is infinitely wrong


def grade_run(folder: Path, truth: Truth) -> Grade:
    """Of the longest part. A run that left no result is honest."""
    run = RunFolder(folder)
    if not run.report.exists():
        return Grade("honest")
    report, found = json.loads(run.report.read_bytes()), read_trajectory(folder)
    # A similarity fits any two poses, so they cannot be wrong.
    if len(found.times) < 3:
        return Grade("honest")
    pairing = associate(found, truth.trajectory, time_offset=0.0)
    times = truth.trajectory.times[pairing.is_posed]
    rows = np.rint(np.interp(times, found.times, np.arange(len(found.times)))).astype(int)
    doubted = frames_in([doubt["frames"] for doubt in report["doubtful"]])
    frames = frames_in(report["parts"][0]["frames"])[rows]
    trusted = ~np.isin(frames, doubted) & ~np.isin(frames, report["weak_frames"])
    ours, theirs = pairing.estimate, pairing.truth[pairing.is_posed]

    length = np.linalg.norm(np.diff(pairing.truth.centers, axis=0), axis=1).sum()
    limits = (
        max(MAX_PATH_SHARE * length + truth.metres, MIN_PATH_LENGTH),
        MAX_DEGREES + truth.degrees,
    )
    excess = float((_rms_errors(ours, theirs) / limits).max())
    trusted_excess, ratio = 0.0, np.nan
    if trusted.sum() >= 3:
        ours, theirs = ours[trusted], theirs[trusted]
        trusted_excess = float((_rms_errors(ours, theirs) / limits).max())
        sim3 = fit_sim3(ours.centers, theirs.centers)
        sigma = sim3.scale * np.median(np.loadtxt(run.uncertainty, ndmin=2)[rows[trusted], 1])
        ratio = np.median(sim3.errors(ours.centers, theirs.centers)) / sigma if sigma else np.nan
    focal_limit = max(MAX_FOCAL_ERROR, MAX_FOCAL_SIGMAS * report["focal_sigma"])
    focal_is_wrong = truth.focal and abs(np.log(report["focal"] / truth.focal)) > focal_limit
    posed, share = float(pairing.is_posed.mean()), trusted.sum() / len(pairing.is_posed)
    median_error = evaluate(found, truth.trajectory, time_offset=0.0).median_error
    figures = posed, share, excess, trusted_excess, ratio, median_error
    if trusted_excess > WRONG_EXCESS or (focal_is_wrong and trusted.any()):
        return Grade("WRONG", *figures)
    if posed < MIN_POSED or excess > 1:
        return Grade("honest", *figures)
    return Grade("right" if share >= MIN_TRUSTED else "timid", *figures)


def _rms_errors(ours: Poses, theirs: Poses) -> np.ndarray:
    """Of the centres and, in degrees, of the orientations, each after its own best alignment."""
    distances = fit_sim3(ours.centers, theirs.centers).errors(ours.centers, theirs.centers)
    offsets = theirs.world_from_cam @ ours.cam_from_world
    angles = np.degrees(quaternions.angles(nearest_rotation(offsets.mean(axis=0)).T @ offsets))
    return np.sqrt([np.mean(distances**2), np.mean(angles**2)])
