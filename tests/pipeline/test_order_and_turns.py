"""Pictures that are out of order or on their side keep their own numbers and poses."""

import json

import cv2
import numpy as np
import pycolmap
import pytest

from clips import write_clip, write_frames, write_image
from footage import room, solve_video
from vidmap_hloc.exports.export import export
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.video.likeness import distances_of, shortest_order

TOLERANCE = 0.002  # of the path's length
ALPHABETICAL = sorted(range(60), key=lambda k: str(k + 1))
SHUFFLED = np.random.default_rng(0).permutation(60).tolist()


def check_exported_pictures(outcome, folder, frames):
    """Each frame's picture is the one that its pose belongs to."""
    export(outcome.folder, "nerfstudio", folder, every=7)
    for frame in json.loads((folder / "transforms.json").read_text())["frames"]:
        index = int(frame["file_path"][-10:-4])
        assert (
            cv2.absdiff(cv2.imread(folder / frame["file_path"])[..., ::-1], frames[index]).mean()
            < 6
        )
        yield index, np.array(frame["transform_matrix"])[:3, :3]


def check_turns(exported, truth):
    indices, rotations = map(np.array, zip(*exported, strict=True))
    found = rotations * [1, -1, -1]
    expected = truth.world_from_cam[indices]
    assert np.abs(found[0].T @ found - expected[0].T @ expected).max() < 0.01


@pytest.mark.parametrize(("kind", "order"), [("video", ALPHABETICAL), ("folder", SHUFFLED)])
def test_frames_out_of_order_are_solved_under_their_own_numbers(tmp_path, kind, order):
    scene, frames = room()
    shown, path = [frames[k] for k in order], tmp_path / ("a.mp4" if kind == "video" else "frames")
    (write_clip if kind == "video" else write_frames)(path, shown)
    (tmp_path / "depth").mkdir()
    for index, k in enumerate(order):
        np.save(tmp_path / f"depth/{index:06d}.npy", scene.render(k)[1])
    truth = Trajectory(scene.trajectory.times, scene.trajectory.poses[np.array(order)])

    outcome = solve_video(path, tmp_path / "out", depth_dir=tmp_path / "depth")

    assert outcome.report.trusted == 60 and outcome.warns("out of order")
    # The walk ends where it began.
    assert set(np.diff(np.take(order, outcome.report.frame_order)) % 60) in ({1}, {59})
    assert outcome.relative_error(truth) < TOLERANCE / 2
    assert outcome.against(truth).scale == pytest.approx(1, abs=0.01)
    for image in pycolmap.Reconstruction(outcome.folder / "sparse/0").images.values():
        index = int(image.name[:6])
        assert image.projection_center() == pytest.approx(
            outcome.trajectory().poses.centers[index], abs=1e-5
        )
        assert (
            cv2.absdiff(
                cv2.imread(outcome.folder / "images" / image.name)[..., ::-1], shown[index]
            ).mean()
            < 6
        )
    check_turns(check_exported_pictures(outcome, tmp_path / "set", shown), truth.poses)


@pytest.mark.parametrize("seed", range(8))
def test_the_order_of_any_smooth_path_is_found(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(4, 200)
    places = np.cumsum(rng.uniform(0.5, 1, count))
    looks = np.exp(-(np.subtract.outer(places, np.arange(-9, count + 9)) ** 2) / 18)
    order = rng.permutation(count)

    found = shortest_order(distances_of((looks / np.linalg.norm(looks, axis=1)[:, None])[order]))

    assert np.abs(np.diff(order[found])).tolist() == [1] * (count - 1)


def test_sideways_pictures_are_posed_as_they_are(tmp_path):
    scene, frames = room()
    quarters = np.repeat([-1, 0, 1, 0, -1, 0], [5, 15, 10, 15, 3, 12])
    write_frames(
        tmp_path / "frames", [np.rot90(f, k) for f, k in zip(frames, quarters, strict=True)]
    )
    for kind in "masks", "depth":
        (tmp_path / kind).mkdir()
    mask = np.full(frames[0].shape[:2], 255, np.uint8)
    mask[:60, :80] = 0
    for index, k in enumerate(quarters):
        write_image(tmp_path / f"masks/{index:06d}.png", np.rot90(mask, k))
        np.save(tmp_path / f"depth/{index:06d}.npy", np.rot90(scene.render(index)[1], k))
    # In a picture that is turned anticlockwise, what lay to the right lies above.
    rolls = np.array([cv2.Rodrigues(np.array([0, 0, -k * np.pi / 2]))[0] for k in quarters])
    poses = scene.trajectory.poses
    truth = Trajectory(scene.trajectory.times, Poses(rolls @ poses.cam_from_world, poses.centers))

    outcome = solve_video(
        tmp_path / "frames", tmp_path / "out", mask=tmp_path / "masks", depth_dir=tmp_path / "depth"
    )

    assert outcome.report.trusted == 60 and outcome.relative_error(truth) < TOLERANCE
    assert outcome.against(truth).scale == pytest.approx(1, abs=0.01)
    found, expected = outcome.trajectory().poses.cam_from_world, truth.poses.cam_from_world
    assert np.abs(found @ found[0].T - expected @ expected[0].T).max() < 0.01
    assert outcome.report.turned == [
        {"frames": [[20, 29]], "quarters": -1},
        {"frames": [[0, 4], [45, 47]], "quarters": 1},
    ]
    for image in pycolmap.Reconstruction(outcome.folder / "sparse/0").images.values():
        assert not any(point.xy[0] < 78 and point.xy[1] < 58 for point in image.points2D)
    check_turns(check_exported_pictures(outcome, tmp_path / "set", frames), poses)
