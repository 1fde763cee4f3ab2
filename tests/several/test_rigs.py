"""The cameras of a rig share each frame's pose."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pycolmap
import pytest

import vidmap_hloc
from clips import write_frames
from footage import SMALL, frames_of
from several_runs import (
    AROUND,
    FRAMES,
    QUICK,
    RIGHT,
    camera_at,
    clip,
    degrees_between,
    joint_fit,
    mount,
    write_rig,
)
from vidmap_hloc.cli import glomap
from vidmap_hloc.cli.vidmap import main
from vidmap_hloc.evaluation.scenes import on_rig, straight_road
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.alignment import fit_sim3
from vidmap_hloc.geometry.poses import Poses, Trajectory

pytestmark = pytest.mark.xdist_group("rigs")

MAX_ERROR = 0.02  # metres, on a path of 3.6


def run(folder, videos, *mounts, **keywords):
    rig = write_rig(folder / "rig.json", *mounts)
    return vidmap_hloc.run(
        videos, folder / "out", rig=rig, **{"threads": 1, "settings": QUICK} | keywords
    )


def stereo_videos(folder, left=slice(None), right=slice(None), **of_right):
    first = clip(folder / "left.mp4", camera_at()[1][left])
    return first, clip(folder / "right.mp4", camera_at(*RIGHT)[1][right], **of_right)


def truths(left=slice(None), right=slice(None)):
    return {
        "left": camera_at()[0].trajectory.poses[left],
        "right": camera_at(*RIGHT)[0].trajectory.poses[right],
    }


def assert_right_and_in_metres(folder, report, poses, tolerance=0.01):
    error, scale = joint_fit(folder / "out", poses)
    assert error < MAX_ERROR and scale == pytest.approx(1, abs=tolerance)
    assert report.metric and len(report.parts) == 1 and not report.doubtful


@pytest.fixture(scope="module")
def stereo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stereo")
    return folder, run(folder, stereo_videos(folder), mount(*RIGHT))


def test_a_given_baseline_is_held_and_gives_metres(stereo):
    folder, report = stereo

    assert_right_and_in_metres(folder, report, truths())
    assert not report.warnings
    left, right = (read_trajectory(folder / "out", input=name).poses for name in ("left", "right"))
    expected = mount(*RIGHT).on(left)
    assert right.centers == pytest.approx(expected.centers, abs=1e-7)
    assert right.cam_from_world == pytest.approx(expected.cam_from_world, abs=1e-7)


def test_the_model_has_the_rig_and_its_frames(stereo):
    model = pycolmap.Reconstruction(stereo[0] / "out/sparse/0")

    (rig,) = model.rigs.values()
    (pose,) = rig.non_ref_sensors.values()
    assert pose.inverse().translation == pytest.approx(RIGHT[1], abs=1e-9)
    for frame in model.frames.values():
        assert len({model.images[data.id].name[-10:] for data in frame.data_ids}) == 1
    assert (
        sum(len(frame.data_ids) == 2 for frame in model.frames.values()) > 0.8 * model.num_frames()
    )
    model.update_point_3d_errors()
    assert model.compute_mean_reprojection_error() < 0.4


@pytest.mark.parametrize("is_given", [True, False])
def test_the_mapper_uses_the_rig_of_a_database_and_colmap_goes_on(stereo, tmp_path, is_given):
    database, flags = tmp_path / "database.db", ["--output_format", "bin" if is_given else "txt"]
    assert (
        main(["export", str(stereo[0] / "out"), "--format", "database", "--output", str(database)])
        == 0
    )
    with closing(sqlite3.connect(database)) as connection, connection:
        # One folder, in which the two cameras take turns; and ids that no default would hit.
        connection.execute(
            "UPDATE images SET name = substr(name, -10, 6) || substr(name, 1, 1) || '.jpg'"
        )
        for table in "frames", "frame_data":
            connection.execute(f"UPDATE {table} SET frame_id = frame_id + 500")
        if not is_given:
            connection.execute("UPDATE rig_sensors SET sensor_from_rig = NULL")

    paths = ["--database_path", str(database), "--output_path", str(tmp_path / "sparse")]
    assert glomap.main(["vidmap_mapper", *paths, *flags]) == 0

    model = pycolmap.Reconstruction(tmp_path / "sparse/0")
    images, poses = list(model.images.values()), {name[0]: own for name, own in truths().items()}
    found = np.array([image.projection_center() for image in images])
    true = np.array([poses[image.name[6]].centers[int(image.name[:6])] for image in images])
    fit = fit_sim3(found, true)
    assert len(images) == stereo[1].keyframes and fit.errors(found, true).max() < MAX_ERROR
    assert not is_given or fit.scale == pytest.approx(1, abs=0.01)
    (pose,) = model.rigs[1].non_ref_sensors.values()
    assert fit.scale * pose.inverse().translation == pytest.approx(RIGHT[1], abs=0.005)
    assert min(model.frames) > 500
    (tmp_path / "again").mkdir()
    again = pycolmap.triangulate_points(model, database, tmp_path, tmp_path / "again")
    assert again.num_points3D() > 300 and again.compute_mean_reprojection_error() < 0.6


def test_four_cameras_without_overlap_find_their_mounts(tmp_path):
    cameras = [camera_at(), *(camera_at(*place) for place in AROUND)]
    videos = [clip(tmp_path / f"{k}.mp4", frames) for k, (_, frames) in enumerate(cameras)]

    report = run(tmp_path, videos, None, None, None)

    error, scale = joint_fit(
        tmp_path / "out", {str(k): own.trajectory.poses for k, (own, _) in enumerate(cameras)}
    )
    assert error < MAX_ERROR and report.trusted == 4 * FRAMES and not report.metric
    for own, place in zip(report.inputs[1:], AROUND, strict=True):
        assert degrees_between(own["cam_from_rig_rotation"], mount(*place)) < 0.2
        assert scale * np.array(own["cam_from_rig_translation"]) == pytest.approx(
            mount(*place).translations[0], abs=0.01
        )


def test_unequal_lengths_dropped_frames_and_a_blind_stretch(tmp_path):
    left = list(camera_at()[1][:30])
    left[12:19] = [np.zeros_like(left[0])] * 7
    kept = np.delete(np.arange(FRAMES), [5, 6, 24])
    right = clip(tmp_path / "right.mp4", [camera_at(*RIGHT)[1][k] for k in kept], times=kept / 30)

    report = run(tmp_path, [clip(tmp_path / "left.mp4", left), right], mount(*RIGHT))

    assert_right_and_in_metres(tmp_path, report, truths(slice(30), kept))
    assert report.inputs[0]["trusted"] == 30


def test_folders_are_paired_by_the_numbers_in_their_names_and_a_blind_camera_rides_along(tmp_path):
    left = write_frames(tmp_path / "left", camera_at()[1][:24], "l_{:03d}.png")
    right = write_frames(tmp_path / "right", camera_at(*RIGHT)[1][:24], "r_{:03d}.png")
    blind = write_frames(tmp_path / "blind", [np.full((60, 80, 3), 90, np.uint8)] * 24)
    for number in 0, 1, 9:
        (right / f"r_{number:03d}.png").unlink()

    report = run(tmp_path, [left, right, blind], mount(*RIGHT), mount(*AROUND[0]))

    poses = truths(slice(24), np.delete(np.arange(24), [0, 1, 9]))
    assert_right_and_in_metres(
        tmp_path, report, poses | {"blind": mount(*AROUND[0]).on(poses["left"])}
    )


def test_a_stereo_pair_that_stands_still_sees_depth(tmp_path):
    videos = [
        clip(tmp_path / f"{k}.mp4", [camera_at(*place)[1][9]] * 6)
        for k, place in enumerate([(), RIGHT])
    ]
    (tmp_path / "camera.txt").write_text("SIMPLE_PINHOLE 320 240 192 160 120")

    report = run(tmp_path, videos, mount(*RIGHT), camera=tmp_path / "camera.txt")

    model, depth = pycolmap.Reconstruction(tmp_path / "out/sparse/0"), camera_at()[0].render(9)[1]
    image = model.find_image_with_name("0/000000.jpg")
    seen = image.get_observation_points2D()
    found = [(image.cam_from_world() * model.points3D[point.point3D_id].xyz)[2] for point in seen]
    true = [depth[int(point.xy[1]), int(point.xy[0])] for point in seen]
    assert report.parallax and len(seen) > 100
    assert np.median(np.divide(found, true)) == pytest.approx(1, abs=0.02)


def test_a_camera_that_rattles_does_not_bend_the_path(tmp_path):
    scene = camera_at(*RIGHT)[0]
    yaws = np.radians(0.4) * np.sign(np.sin(np.arange(FRAMES) / 2.5))
    shaken = Poses(quaternions.from_vectors(np.outer(yaws, [0, 1, 0])), np.zeros((FRAMES, 3)))
    scene = replace(
        scene, trajectory=Trajectory(scene.trajectory.times, shaken.on(scene.trajectory.poses))
    )
    videos = (
        clip(tmp_path / "left.mp4", camera_at()[1]),
        clip(tmp_path / "right.mp4", frames_of(scene)),
    )

    report = run(tmp_path, videos, mount(*RIGHT))

    assert_right_and_in_metres(tmp_path, report, truths())
    (warning,) = report.warnings
    assert float(warning.split("right is usually ")[1][:4]) == pytest.approx(0.4, abs=0.1)
    model = pycolmap.Reconstruction(tmp_path / "out/sparse/0")
    model.update_point_3d_errors()
    assert model.compute_mean_reprojection_error() < 0.4


def test_a_straight_drive_without_overlap_claims_no_metres(tmp_path):
    road, back = straight_road(16, SMALL), mount((180, 0, 0), (0, 0, -1.5))
    road = on_rig(road, mount(center=(0, 0, 25)))
    videos = [
        clip(tmp_path / f"{k}.mp4", frames_of(own), fps=10)
        for k, own in enumerate([road, on_rig(road, back)])
    ]
    (tmp_path / "camera.txt").write_text("SIMPLE_PINHOLE 320 240 256 160 120")

    report = run(
        tmp_path,
        videos,
        back,
        camera=tmp_path / "camera.txt",
        settings=QUICK | {"loops.min_matches": 999},
    )

    assert not report.metric and any("do not fix the scale" in line for line in report.warnings)
    assert report.inputs[1]["cam_from_rig_translation"] == pytest.approx([0, 0, -1.5])
    assert joint_fit(tmp_path / "out", {"0": road.trajectory.poses})[0] < 0.1


def test_a_late_start_is_named_and_the_offset_mends_it(tmp_path):
    videos = stereo_videos(tmp_path, right=slice(4, None))

    with pytest.raises(
        vidmap_hloc.InputError, match=r"clocks of left and right do not fit.* later"
    ) as error:
        run(tmp_path, videos, mount(*RIGHT))

    offset = float(str(error.value).split("--time-offset ")[1][:5])
    assert (
        offset == pytest.approx(4 / 30, abs=0.012) and not (tmp_path / "out/report.json").exists()
    )
    report = run(tmp_path, videos, mount(*RIGHT), time_offset=[0, offset])
    assert_right_and_in_metres(tmp_path, report, truths(right=slice(4, None)))
    assert read_trajectory(tmp_path / "out", input="right").times[0] == 0


def test_other_frame_rates_are_named(tmp_path):
    with pytest.raises(vidmap_hloc.InputError, match=r"clocks .* at 30 and 25 frames a second"):
        run(tmp_path, stereo_videos(tmp_path, slice(14), slice(14), fps=25), mount(*RIGHT))


@pytest.mark.parametrize(
    ("given", "field"),
    [
        (mount(RIGHT[0], -np.array(RIGHT[1])), "cam_from_rig_translation"),
        (mount((4, 1, 178), RIGHT[1]), "cam_from_rig_rotation"),
        (mount((4, 1, 4), RIGHT[1]), "cam_from_rig_rotation"),
    ],
)
def test_a_pose_that_the_pictures_contradict_is_named(stereo, tmp_path, given, field):
    shutil.copytree(stereo[0] / "out", tmp_path / "out")

    with pytest.raises(vidmap_hloc.InputError, match=f"contradict the rig: right .*{field}"):
        run(tmp_path, [stereo[0] / "left.mp4", stereo[0] / "right.mp4"], given)


def test_the_rig_file_may_hold_the_cameras(tmp_path):
    videos, rig = (
        stereo_videos(tmp_path, slice(14), slice(14)),
        write_rig(tmp_path / "rig.json", None),
    )
    (content,) = json.loads(rig.read_text())
    content["cameras"][1] |= {"camera_model_name": "PINHOLE", "camera_params": [192, 192, 160, 120]}
    rig.write_text(json.dumps([content]))
    flags = ["--rig", rig, "--output", tmp_path / "out", "--set", "tracking.max_tracks=300"]

    assert main(["run", *map(str, [*videos, *flags])]) == 0

    left, right = json.loads((tmp_path / "out/report.json").read_text())["inputs"]
    assert right["camera"]["params"] == [192, 192, 160, 120] and right["focal_sigma"] == 0
    assert left["focal"] == pytest.approx(192, rel=0.02) and left["focal_sigma"] > 0
    assert degrees_between(right["cam_from_rig_rotation"], mount(*RIGHT)) < 0.2
