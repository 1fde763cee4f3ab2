"""Whatever the clip and the options, a run gives finite poses or one of our own errors."""

import cv2
import numpy as np
import pytest

from support.clips import write_image
from support.footage import room, solve_frames
from vidmap_hloc import ReconstructionError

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


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(40))
def test_an_odd_clip_never_crashes(tmp_path, seed):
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

    try:
        outcome = solve_frames(frames, tmp_path, **keywords)
    except ReconstructionError:
        assert not (tmp_path / "out/trajectory.txt").exists()
    else:
        rows = np.loadtxt(outcome.folder / "trajectory.txt")
        assert np.isfinite(rows).all()
        assert len(rows) == outcome.report.posed
        assert outcome.report.posed == count or outcome.report.warnings
