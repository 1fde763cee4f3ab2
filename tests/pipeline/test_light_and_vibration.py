"""Light that moves and rows that wobble, against the rendered truth."""

import cv2
import numpy as np
import pycolmap
import pytest

from clips import to_gray
from footage import SMALL, room, solve_frames
from vidmap_hloc.geometry.waves import FIELDS, HALF_WAVES, Waves
from vidmap_hloc.models.even_light import without_light

TOLERANCE = 0.002  # of the path's length
X, Y = np.indices(SMALL[::-1], np.float32)[::-1] - (np.float32(SMALL)[:, None, None] - 1) / 2


def bands(k):
    return 1 - 0.6 * np.sin(Y / 14 - 0.4 * k) ** 2


def beam(k):
    radius = np.hypot(X - 25 * np.sin(k / 5), Y - 15 * np.sin(k / 3.7))
    return 0.15 + 0.9 * np.exp(-((radius / 70) ** 2)) + 0.3 * np.clip((105 - radius) / 12, 0, 1)


def lit(frame, light):
    return (frame * light[..., None]).clip(0, 255).astype(np.uint8)


def dull(frames):
    """With so little contrast that the light outweighs it."""
    return [cv2.convertScaleAbs(frame, alpha=0.3, beta=110) for frame in frames]


@pytest.mark.parametrize("light", [bands, beam])
def test_light_that_moves_is_taken_out(tmp_path, light):
    scene, frames = room()
    frames = [lit(frame, light(k)) for k, frame in enumerate(dull(frames))]

    outcome = solve_frames(frames, tmp_path)

    assert outcome.warns("The light flickers")
    assert outcome.relative_error(scene.trajectory) < TOLERANCE
    assert outcome.report.trusted == len(frames)


def test_a_change_of_exposure_is_no_moving_light(tmp_path):
    frames = [cv2.convertScaleAbs(f, alpha=1 + 0.4 * np.sin(k)) for k, f in enumerate(room()[1])]

    assert not solve_frames(frames, tmp_path).warns("The light flickers")


@pytest.mark.parametrize("light", [bands, beam])
def test_light_on_a_plain_wall_leaves_nothing_to_track(light):
    wall = (170 * light(0)).round().astype(np.uint8)
    edge = np.where(X > 0, 150, 120).astype(np.uint8)

    assert np.abs(without_light(wall)[16:-16, 16:-16] - 128.0).max() <= 1
    assert np.abs(without_light(edge) - 128.0).max() > 8


def shaken(frame, k, focal, turns):
    """The middle row stays where it is."""
    phase = 2 * np.pi * 1.7 * Y / SMALL[1]
    across, down = (
        size * (np.sin(phase + rate * k) - np.sin(rate * k))
        for size, rate in ((1.6, 2.3), (1, 1.9))
    )
    u, v = turns * X / focal, turns * Y / focal
    shift = across * (1 + u * u) + down * u * v, across * u * v + down * (1 + v * v)
    how = cv2.INTER_CUBIC | cv2.WARP_RELATIVE_MAP
    return cv2.remap(frame, *np.float32(shift), how, borderMode=cv2.BORDER_REPLICATE)


def test_vibration_is_taken_off_the_poses_the_points_and_the_pictures(tmp_path):
    scene, frames = room()
    focal = scene.camera.mean_focal_length()
    wobbling = [shaken(frame, k, focal, True) for k, frame in enumerate(frames)]

    outcome = solve_frames(wobbling, tmp_path)

    assert outcome.warns("The camera vibrates")
    assert outcome.relative_error(scene.trajectory) < 2 * TOLERANCE
    assert outcome.report.trusted == len(frames)
    assert (
        pycolmap.Reconstruction(outcome.folder / "sparse/0").compute_mean_reprojection_error() < 0.3
    )

    def difference(picture, k):
        return cv2.absdiff(picture, to_gray(frames[k]))[8:-8, 8:-8].mean()

    pictures = {
        int(path.stem): cv2.imread(path, 0) for path in (outcome.folder / "images").iterdir()
    }
    before = np.mean([difference(to_gray(wobbling[k]), k) for k in pictures])
    assert np.mean([difference(own, k) for k, own in pictures.items()]) < 0.6 * before


def test_a_steady_camera_has_no_vibration(tmp_path):
    assert not solve_frames(room()[1], tmp_path).warns("vibrates")


@pytest.mark.parametrize("seed", range(4))
def test_a_picture_is_straightened_as_its_keypoints_are(seed):
    rng = np.random.default_rng(seed)
    amplitudes = rng.normal(0, 1, (FIELDS, HALF_WAVES)) * (np.arange(HALF_WAVES) < 4)
    waves = Waves(amplitudes.ravel(), seed % 2, seed < 2, np.array(SMALL), 300.0)
    seen = rng.uniform(0.2, 0.8, (1, 2)) * SMALL
    blob = np.exp(-(np.square(np.dstack([X, Y]) + np.divide(SMALL, 2) - seen).sum(axis=2)) / 8)

    moved = waves.straightened(blob.astype(np.float32))

    center = np.array([(moved * axis).sum() for axis in (X, Y)]) / moved.sum() + np.divide(SMALL, 2)
    assert center == pytest.approx((seen - waves.shifts(seen))[0], abs=0.1)
    assert np.abs(waves.shifts(np.array([SMALL]) / 2)).max() < 1e-5
