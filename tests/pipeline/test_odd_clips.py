"""Whatever the clip and the options, a run gives finite poses or one of our own errors."""

import cv2
import numpy as np
import pytest

from clips import write_image
from footage import graded, room
from vidmap_hloc.evaluation.grading import Truth
from vidmap_hloc.geometry.poses import Trajectory

# All but the last two squeeze the 4:3 picture.
SIZES = (32, 32), (320, 32), (40, 240), (96, 64), (160, 120), (320, 240)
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
    return graded(frames, Truth(truth), tmp_path, **keywords)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_odd_clips_are_right_or_say_what_is_not(tmp_path):
    grades = []
    for seed in range(40):
        (folder := tmp_path / str(seed)).mkdir()
        grade, report = solve_odd_clip(folder, seed)
        assert grade.verdict != "WRONG", seed
        assert (folder / "out/trajectory.txt").exists() == bool(report)
        if report:
            for name in ("trajectory.txt", "uncertainty.txt"):
                rows = np.loadtxt(folder / "out" / name)
                assert np.isfinite(rows).all() and len(rows) == report["posed"]
            assert report["trusted"] == report["frames"] or report["warnings"]
        grades.append(grade)

    # Refusing everything would be honest too.
    assert sum(grade.posed > 0 for grade in grades) >= 23
    assert sum(grade.trusted > 0.5 for grade in grades) >= 2
