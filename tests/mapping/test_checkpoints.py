from dataclasses import replace

import numpy as np
import pytest

from vidmap_hloc.evaluation.simulation import WalkOptions, simulate_walk
from vidmap_hloc.mapping import mapper
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.pipeline.cache import ArrayCache

WALK = WalkOptions(
    num_keyframes=60, length=30, shape="circuit", calibrated=False, depth_priors=True
)
STAGES = "search", "close_loops", "refine", "summarize"


def solve(given, store, **options):
    found = mapper.reconstruct(given, MapperOptions(**options), False, checkpoints=store).sparse_map
    part = found.parts[0]
    return vars(part.poses), found.cameras[0].params, part.images


def fail_in(monkeypatch, *stages):
    def fail(*_):
        raise InterruptedError

    for stage in stages:
        monkeypatch.setattr(mapper, stage, fail)


@pytest.mark.parametrize("done", [1, 2, 3])
def test_a_stopped_solve_repeats_no_stage_and_gives_the_same_bits(tmp_path, monkeypatch, done):
    given = simulate_walk(WALK).correspondences
    expected = solve(given, None)
    with monkeypatch.context() as patch, pytest.raises(InterruptedError):
        fail_in(patch, STAGES[done])
        solve(given, ArrayCache(tmp_path))
    fail_in(monkeypatch, *STAGES[:done])

    np.testing.assert_equal(solve(given, ArrayCache(tmp_path)), expected)


@pytest.mark.parametrize("change", ["an option", "a keypoint", "a pair"])
def test_other_input_is_solved_anew(tmp_path, monkeypatch, change):
    given, store = simulate_walk(WALK).correspondences, ArrayCache(tmp_path)
    solve(given, store)
    if change == "a keypoint":
        given.keypoints.xy[-1] += 0.5
    if change == "a pair":
        given = replace(given, pairs=given.pairs[:-1])
    fail_in(monkeypatch, STAGES[0])

    with pytest.raises(InterruptedError):
        solve(given, store, graduated=change != "an option")
