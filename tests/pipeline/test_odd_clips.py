"""Whatever the clip and the options, a run gives finite poses or one of our own errors."""

import cv2
import numpy as np
import pytest

from clips import write_image
from footage import room, solve_frames
from vidmap_hloc import ReconstructionError
from vidmap_hloc.evaluation.metrics import evaluate
from vidmap_hloc.geometry.poses import Trajectory

# For each size, how many of its six or seven clips must solve, and how well. All but the last two
# squeeze the 4:3 picture, which the lens model does not follow.
EXPECTED = {
    (32, 32): (0, 0.2),
    (320, 32): (3, 0.1),
    (40, 240): (6, 0.2),
    (96, 64): (4, 0.1),
    (160, 120): (6, 0.01),
    (320, 240): (3, 0.002),
}
SIZES = list(EXPECTED)
SETTINGS = {
    "tracking.max_tracks": 50,
    "tracking.max_gap": 0,
    "tracking.max_interval": 1,
    "tracking.hops": (),
    "tracking.max_changed": 1,
    "mapper.max_iterations": 1,
    "mapper.provenance": False,
    "mapper.vet_loops": False,
    "mapper.covariance_weighting": False,
    "mapper.metric_scale": False,
}


def solve_odd_clip(tmp_path, seed):
    """The outcome, or None if the run gave up; and the true pose of each frame."""
    rng = np.random.default_rng(seed)
    size, count = SIZES[seed % len(SIZES)], rng.integers(3, 12)
    chosen = np.cumsum(rng.choice([0, 1, 1, 2, 9], count)) % 60
    frames = [cv2.resize(room()[1][k], size, interpolation=cv2.INTER_AREA) for k in chosen]
    frames = [frame * (rng.random() > 0.15) for frame in frames]
    keywords = {"settings": {key: value for key, value in SETTINGS.items() if rng.random() < 0.2}}
    if rng.random() < 0.3:
        keywords["mask"] = tmp_path / "mask.png"
        mask = np.zeros(size[::-1], np.uint8)
        mask[:, : rng.integers(4, size[0])] = 255
        write_image(keywords["mask"], mask)
    if rng.random() < 0.3:
        keywords["depth_dir"] = tmp_path / "depth"
        keywords["depth_dir"].mkdir()
        np.save(tmp_path / f"depth/{rng.integers(count):06d}.npy", rng.uniform(1, 3, size[::-1]))

    truth = Trajectory(np.arange(count) / 30, room()[0].trajectory.poses[chosen])
    try:
        return solve_frames(frames, tmp_path, **keywords), truth
    except ReconstructionError:
        assert not (tmp_path / "out/trajectory.txt").exists()
        return None, truth


def trusted_error(outcome, truth):
    """As a share of the path, over the frames that the report vouches for; None if under three."""
    report, found = outcome.report, outcome.trajectory()
    frames = np.concatenate([np.arange(a, b + 1) for a, b in report.parts[0]["frames"]])
    trusted = ~np.isin(frames, report.weak_frames)
    if trusted.sum() < 3:
        return None
    times = found.times[trusted]
    metrics = evaluate(
        Trajectory(times, found.poses[trusted]), Trajectory(times, truth.poses[frames[trusted]])
    )
    return metrics.ate_rmse / metrics.path_length


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("size", SIZES, ids=str)
def test_odd_clips_never_crash_and_enough_of_them_solve(tmp_path, size):
    errors = []
    for seed in range(SIZES.index(size), 40, len(SIZES)):
        (folder := tmp_path / str(seed)).mkdir()
        outcome, truth = solve_odd_clip(folder, seed)
        if outcome is None:
            continue
        rows = np.loadtxt(outcome.folder / "trajectory.txt")
        assert np.isfinite(rows).all()
        assert len(rows) == outcome.report.posed
        assert outcome.report.posed == len(truth.times) or outcome.report.warnings
        errors.append(trusted_error(outcome, truth))

    errors = [error for error in errors if error is not None]
    least_solved, max_error = EXPECTED[size]
    assert len(errors) >= least_solved
    assert max(errors, default=0) < max_error
