"""Training sets hold sharp frames, spread over the path."""

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dense_runs import short_room
from footage import frames_of, solve_frames
from vidmap_hloc.exports.export import export
from vidmap_hloc.exports.sharp_frames import choose_frames
from vidmap_hloc.support.errors import InputError


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 40), st.integers(1, 50))
def test_a_count_is_met_with_blurred_frames_only_if_no_sharp_one_is_left(seed, frames, count):
    rng = np.random.default_rng(seed)
    places, sharp = np.sort(rng.integers(0, 30, frames)), rng.random(frames) < 0.5

    chosen = choose_frames(places, rng.uniform(1, 2, frames), sharp, count, is_exact=True)

    assert len(set(chosen)) == len(chosen) == min(count, frames)
    assert sharp[chosen].sum() == min(len(chosen), sharp.sum())


def test_blurred_frames_stay_out(tmp_path):
    frames = frames_of(short_room(frames=40))
    frames = [
        cv2.GaussianBlur(own, (0, 0), 0.9) if k % 3 != 1 else own for k, own in enumerate(frames)
    ]
    run = solve_frames(frames, tmp_path).folder

    def exported(name, **keywords):
        warnings = export(run, "nerfstudio", tmp_path / name, **keywords)
        return np.sort(
            [int(path.stem) for path in (tmp_path / name / "images").iterdir()]
        ), warnings

    for count in None, 5:
        indices, warnings = exported(str(count), count=count)
        assert len(indices) == count or (count is None and len(indices) > 4)
        assert (indices % 3 == 1).all() and not warnings
        assert np.diff(indices, prepend=0, append=39).max() < 16
    assert "only 40 frames" in exported("many", count=99)[1][0]
    with pytest.raises(InputError, match="only one"):
        exported("both", count=3, every=2)
    (tmp_path / "clip.mp4").unlink()
    indices, (warning,) = exported("moved")
    assert len(indices) == len(list((run / "images").iterdir())) and "--video" in warning
