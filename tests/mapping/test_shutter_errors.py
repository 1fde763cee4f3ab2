from dataclasses import replace

import numpy as np
import pytest

from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.mapping.trust.noise import jitters, shutter_errors
from vidmap_hloc.scene.sparse_map import FramePoses

FOCAL, READOUT, COUNT = 500.0, 0.025, 200


def panning(times, angles):
    poses = Poses(quaternions.from_vectors(np.outer(angles, [0, 1, 0])), np.zeros((COUNT, 3)))
    zeros, pairs = np.zeros(COUNT, int), np.zeros((COUNT, 2))
    return FramePoses(np.arange(COUNT), times, poses, zeros + FOCAL, zeros > 0, pairs, pairs, zeros)


def test_a_steady_pan_has_next_to_none_unless_it_is_fast():
    times = np.arange(COUNT) / 30

    slow, fast = (READOUT * shutter_errors(panning(times, rate * times)) for rate in (0.2, 3))

    assert slow.max() < 0.02 and np.median(fast) > 2


@pytest.mark.parametrize("hertz", [5, 6.5])
def test_they_are_of_the_size_by_which_the_rows_of_a_shaking_camera_are_missed(hertz):
    times, delays = np.arange(COUNT) / 15, READOUT * np.linspace(-0.5, 0.5, 21)

    def angle(at):
        return 0.01 * np.sin(2 * np.pi * hertz * at)

    modelled = angle(times)[:, None] + np.outer(np.gradient(angle(times), times), delays)
    missed = FOCAL * (modelled - angle(times[:, None] + delays))
    predicted = READOUT * shutter_errors(panning(times, angle(times)))

    assert 0.5 < np.sqrt(np.mean(predicted**2) / np.mean(missed**2)) < 2.5


def test_the_jitter_is_the_noise_on_a_smooth_path_at_any_times():
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.uniform(0.02, 0.05, COUNT))
    frames, path = panning(times, 0 * times), np.outer(times + np.sin(times), [1, 0, 0.5])

    def jitter(noise):
        centers = path + rng.normal(0, noise / np.sqrt(3), path.shape)
        return jitters(replace(frames, poses=Poses(frames.poses.cam_from_world, centers)))

    assert np.median(jitter(0.01)) == pytest.approx(0.01, rel=0.15)
    assert jitter(0).max() < 0.001
