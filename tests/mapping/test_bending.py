"""A bend or a step of scale costs a long chain next to nothing, and must go all the same."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from drift import bent
from vidmap_hloc.evaluation.simulation import WalkOptions, simulate_walk
from vidmap_hloc.geometry.alignment import fit_sim3
from vidmap_hloc.mapping.adjustment.bundle import Round, bundle_adjust
from vidmap_hloc.mapping.mapper import reconstruct
from vidmap_hloc.mapping.options import MapperOptions

COUNT = 200
RAMP = np.linspace(0, 1, COUNT)
STEP = 1.0 * (RAMP > 0.4)


@cache
def solved_walk():
    walk = simulate_walk(WalkOptions(num_keyframes=COUNT, length=50, pixel_noise=0.1))
    return walk, reconstruct(walk.correspondences, MapperOptions(), hold_cameras=True)


def with_vague_link(mapped, factor):
    """The tracks that span the step are so many times less certain, as on a bare wall."""
    tracks, measurements = mapped.estimate.tracks, mapped.context.measurements
    sides = STEP[measurements.images[tracks.keypoints]]
    spans = sides[tracks.starts[:-1]] != sides[tracks.starts[1:] - 1]
    whitening = measurements.whitening.copy()
    whitening[tracks.keypoints[spans[tracks.points]]] /= factor
    return replace(mapped.context, measurements=replace(measurements, whitening=whitening))


@pytest.mark.parametrize("vagueness", [1, 100])
@pytest.mark.parametrize("degrees", [0, 3])
@pytest.mark.parametrize("shape", [RAMP, -RAMP, STEP, -STEP])
def test_one_adjustment_straightens_the_chain(shape, degrees, vagueness):
    walk, mapped = solved_walk()
    start = bent(mapped, 0.2 * shape, degrees * shape)

    def error(estimate):
        own = estimate.state.centers
        return fit_sim3(own, walk.poses.centers).errors(own, walk.poses.centers).mean()

    adjusted = bundle_adjust(start, with_vague_link(mapped, vagueness), Round())

    assert error(start) > 10 * error(mapped.estimate)
    assert error(adjusted) < 0.1 * error(start)
