"""Several trajectories of one video in the viewer."""

from pathlib import Path

import numpy as np

from vidmap_hloc.evaluation.metrics import MIN_PATH_LENGTH, PATH_THRESHOLD, rotation_errors
from vidmap_hloc.evaluation.timing import interpolate, is_covered
from vidmap_hloc.geometry.alignment import Sim3, nearest_rotation, robust_sim3
from vidmap_hloc.geometry.levelling import level_from_world, rotate_world
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.viewer.content import (
    PALETTE,
    Curve,
    Page,
    Phrase,
    Plot,
    Space,
    Steps,
    Table,
    quaternions,
    spread,
)
from vidmap_hloc.viewer.page import write_page

_TRUTH_NAME, _TRUTH_COLOR = "Ground truth", "#e8edf4"
_MAX_SAMPLES = 50_000
_MIN_POSES = 3
_HALF_VIEW = 0.6, 0.4  # trajectories have no intrinsics


def write_comparison(
    path: Path, trajectories: dict[str, Trajectory], truth: Trajectory | None
) -> None:
    """Align each trajectory to the truth, or else to the first. All share one clock."""
    colors = {name: PALETTE[index % len(PALETTE)] for index, name in enumerate(trajectories)}
    others = dict(trajectories)
    if truth is not None:
        reference_name, color, reference = _TRUTH_NAME, _TRUTH_COLOR, truth
    elif others:
        reference_name = next(iter(others))
        color, reference = colors[reference_name], others.pop(reference_name)
    else:
        raise InputError("There is no trajectory to show. Give one at least.")
    if len(reference.times) < _MIN_POSES:
        raise InputError(f"{reference_name} has fewer than {_MIN_POSES} poses. Give a longer one.")
    # The page holds single precision, which suits neither epoch times nor map coordinates.
    start, poses = reference.times[0], reference.poses
    poses = Poses(poses.cam_from_world, poses.centers - poses.centers[0])
    reference = Trajectory(reference.times - start, rotate_world(poses, level_from_world(poses)))
    length = float(np.linalg.norm(np.diff(reference.poses.centers, axis=0), axis=1).sum())
    unit = "m" if truth is not None else "units"

    shown = _thinned(reference.times, reference.poses)
    paths = [Curve(reference_name, color, shown.times, shown.poses.centers)]
    distances, angles, rows, warnings = [], [], [], []
    for name, trajectory in others.items():
        own = _thinned(trajectory.times - start, trajectory.poses)
        shared = is_covered(reference.times, own.times)
        if shared.sum() < _MIN_POSES:
            text = f"{name} is left out: it shares too few poses with {reference_name}."
            warnings.append([Phrase(text)])
            continue
        times = own.times[shared]
        source, target = own.poses[shared], interpolate(reference, times)
        alignment = _align(source, target, length)
        distance = alignment.errors(source.centers, target.centers)
        angle = rotation_errors(source, target)
        paths.append(Curve(name, colors[name], own.times, alignment.apply(own.poses.centers)))
        distances.append(Curve(name, colors[name], times, distance))
        angles.append(Curve(name, colors[name], times, angle))
        medians = f"{np.median(distance):.3g} {unit}", f"{np.median(angle):.3g}°"
        rows.append([name, f"{len(trajectory.times):,}", *medians])

    kind, note = "error" if truth is not None else "difference", "Nothing to compare with."
    page = Page(
        title="Comparison",
        facts={"aligned to": reference_name, "path": f"{length:.4g} {unit}"},
        spaces=[Space("Trajectories", unit, paths)],
        steps=_steps(shown),
        plots=[
            Plot(f"Position {kind} ({unit})", distances, note),
            Plot(f"Rotation {kind} (degrees)", angles, note),
        ],
        tables=[Table(f"Median {kind}", rows, ["", "Poses", "Position", "Rotation"])],
        warnings=warnings,
    )
    write_page(path, page)


def _thinned(times: np.ndarray, poses: Poses) -> Trajectory:
    kept = spread(len(times), _MAX_SAMPLES)
    return Trajectory(times[kept], poses[kept])


def _align(source: Poses, target: Poses, length: float) -> Sim3:
    if length >= MIN_PATH_LENGTH:
        return robust_sim3(source.centers, target.centers, PATH_THRESHOLD * length)
    # A reference that stands still gives no scale.
    rotation = nearest_rotation((target.world_from_cam @ source.cam_from_world).mean(axis=0))
    return Sim3(np.array(1.0), rotation, -rotation @ source.centers.mean(axis=0))


def _steps(trajectory: Trajectory) -> Steps:
    count = len(trajectory.times)
    return Steps(
        times=trajectory.times,
        frames=None,
        spaces=np.zeros(count, int),
        centers=trajectory.poses.centers,
        rotations=quaternions(trajectory.poses),
        half_views=np.tile(_HALF_VIEW, (count, 1)),
        is_weak=np.zeros(count, bool),
    )
