"""Rendered video with simulated logs, from the command to the exports."""

import json
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pycolmap
import pytest
from scipy.spatial.transform import Rotation

import vidmap_hloc
from footage import frames_of
from sensor_files import ORIGIN, geographic, subtitles, write_csv
from several_runs import QUICK, RIGHT, camera_at, clip, mount, write_rig
from vidmap_hloc.cli import glomap
from vidmap_hloc.cli.vidmap import main
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry.alignment import fit_sim3
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.synthetic.sensors import simulate_imu

pytestmark = pytest.mark.xdist_group("sensor runs")

FPS, UP = 10, np.array([0.0, -1, 0])
# The pictures do not show that the room is so many times larger.
SIZE = 100
TO_LOCAL = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])


def vidmap(*arguments):
    return main(list(map(str, arguments)))


def run(video, folder, **keywords):
    return vidmap_hloc.run(video, folder, **{"threads": 1, "settings": QUICK} | keywords)


def places():
    return geographic(SIZE * camera_at()[0].trajectory.poses.centers @ TO_LOCAL.T)


def scale_of(folder, truth):
    centers = read_trajectory(folder).poses.centers
    return 1 / fit_sim3(centers, truth.centers).scale


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """With subtitles beside it."""
    folder = tmp_path_factory.mktemp("flight")
    video = clip(folder / "DJI_0001.mp4", camera_at()[1], fps=2)
    (folder / "DJI_0001.SRT").write_text(subtitles(np.arange(len(places())) / 2, places()))
    return video, folder / "out", run(video, folder / "out")


def test_a_drone_needs_no_flag_for_metres_and_up(flight):
    (_, folder, report), truth = flight, camera_at()[0].trajectory.poses

    assert (report.metric, report.sensors) == (True, ["gps"])
    assert scale_of(folder, truth) == pytest.approx(SIZE, rel=0.01)
    assert report.up == pytest.approx(truth.cam_from_world[0] @ UP, abs=0.02)


def test_the_geographic_exports_lie_on_the_true_path(flight, tmp_path):
    for kind in "gpx", "geojson":
        assert (
            vidmap("export", flight[1], "--format", kind, "--output", tmp_path / f"a.{kind}") == 0
        )

    path, origin = json.loads((tmp_path / "a.geojson").read_text())["features"]
    points = ElementTree.parse(tmp_path / "a.gpx").findall(".//{*}trkpt")
    of_gpx = [[p.get("lat"), p.get("lon"), p.find("{*}ele").text] for p in points]
    for found in np.array(of_gpx, float), np.array(path["geometry"]["coordinates"])[:, [1, 0, 2]]:
        assert np.abs((found - places()) * [111e3, 75e3, 1]).max() < 1.5
    assert origin["geometry"]["coordinates"] == pytest.approx(path["geometry"]["coordinates"][0])


def test_one_file_of_a_run_holds_coordinates(flight):
    digits = [f"{value:.3f}"[:-1].encode() for value in ORIGIN[:2]]
    files = [path for path in flight[1].iterdir() if path.suffix in (".html", ".json")]

    telling = [path.name for path in files if all(own in path.read_bytes() for own in digits)]

    assert telling == ["georeference.json"]
    assert not read_trajectory(flight[1]).poses.centers[0].round(9).any()


def test_exports_are_levelled_by_the_measured_up(flight, tmp_path):
    folder = shutil.copytree(flight[1], tmp_path / "run", ignore=shutil.ignore_patterns("cache"))
    report = json.loads((folder / "report.json").read_text())
    report["parts"][0]["up"] = [0.6, -0.8, 0.0]
    (folder / "report.json").write_text(json.dumps(report))

    assert vidmap("export", folder, "--format", "tum", "--output", tmp_path / "a.txt") == 0

    heights = read_trajectory(folder).poses.centers @ [0.6, -0.8, 0]
    assert read_trajectory(tmp_path / "a.txt").poses.centers[:, 2] == pytest.approx(
        heights, abs=1e-4
    )


def test_telemetry_can_be_turned_off(flight, tmp_path, capsys):
    folder = shutil.copytree(flight[1], tmp_path / "run")

    report = run(flight[0], folder, settings=QUICK | {"mapper.telemetry": False})

    assert (report.metric, report.up, report.sensors) == (False, None, [])
    assert not (folder / "georeference.json").exists()
    assert vidmap("export", folder, "--format", "gpx", "--output", tmp_path / "a.gpx") == 2
    assert "no place on the earth" in capsys.readouterr().err


def test_a_database_with_priors_gives_a_model_in_metres(flight, tmp_path):
    path, truth = tmp_path / "a.db", camera_at()[0].trajectory.poses
    assert vidmap("export", flight[1], "--format", "database", "--output", path) == 0
    with pycolmap.Database.open(path) as database:
        for image in database.read_all_images():
            prior = pycolmap.PosePrior(position=places()[int(image.name[:6])])
            prior.coordinate_system = pycolmap.PosePriorCoordinateSystem.WGS84
            prior.corr_data_id = image.data_id
            database.write_pose_prior(prior)

    arguments = "--database_path", path, "--output_path", tmp_path / "sparse", "--num_threads", 1
    assert glomap.main(["vidmap_mapper", *map(str, arguments)]) == 0

    images = list(pycolmap.Reconstruction(tmp_path / "sparse/0").images.values())
    centers = np.array([image.projection_center() for image in images])
    fit = fit_sim3(centers, truth.centers[[int(image.name[:6]) for image in images]])
    assert 1 / fit.scale == pytest.approx(SIZE, rel=0.01)
    assert (tmp_path / "sparse/georeference.json").exists()


def test_a_rig_takes_its_metres_from_the_gps_of_its_second_camera(tmp_path):
    (left, ours), (right, theirs) = camera_at(), camera_at(*RIGHT)
    videos = [
        clip(tmp_path / f"{name}.mp4", own, fps=2) for name, own in (("a", ours), ("b", theirs))
    ]
    found = geographic(SIZE * right.trajectory.poses.centers @ TO_LOCAL.T)
    gps = write_csv(tmp_path / "gps.csv", "t,lat,lon,alt", np.arange(len(found)) / 2, found)

    report = run(
        videos, tmp_path / "out", rig=write_rig(tmp_path / "rig.json", None), gps=[None, gps]
    )

    assert report.trusted == report.frames
    assert scale_of(tmp_path / "out", left.trajectory.poses) == pytest.approx(SIZE, rel=0.01)
    baseline = np.linalg.norm(report.inputs[1]["cam_from_rig_translation"])
    assert baseline == pytest.approx(SIZE * np.linalg.norm(RIGHT[1]), rel=0.03)


def swaying(times):
    """Through the furnished room."""
    waves = np.sin(np.outer(times, [1.5, 2.3, 1.9, 0.9, 2.1, 1.7]) + np.arange(6))
    rotations = Rotation.from_euler("YXZ", waves[:, 3:] * [25, 8, 8], degrees=True)
    return Poses(rotations.inv().as_matrix(), waves[:, :3] * [0.7, 0.15, 0.4] + [0, -1.5, -0.6])


@pytest.fixture(scope="module")
def covered(tmp_path_factory):
    """The lens is covered for most of a second."""
    folder, times = tmp_path_factory.mktemp("covered"), np.arange(80) / FPS
    scene = camera_at()[0]
    frames = frames_of(
        replace(scene, trajectory=replace(scene.trajectory, times=times, poses=swaying(times)))
    )
    frames[42:49] = [np.zeros_like(frames[0])] * 7
    log = simulate_imu(swaying, np.arange(-0.5, 8.5, 0.005), UP, mount((90, 20, 0), (0.05, 0, 0)))
    imu = write_csv(folder / "imu.csv", "t,wx,wy,wz,ax,ay,az", log.times, log.rates, log.forces)
    return clip(folder / "a.mp4", frames, fps=FPS), imu, swaying(times)


@pytest.mark.parametrize("max_gap", [1, 20])
def test_an_imu_carries_the_pose_across_a_covered_lens(covered, tmp_path, max_gap):
    video, imu, truth = covered
    settings = QUICK | {
        "tracking.max_gap": max_gap,
        "loops.enabled": False,
        "tracking.second_pass": False,
    }

    report = run(video, tmp_path, imu=imu, settings=settings)

    found = read_trajectory(tmp_path).poses
    assert (len(report.parts), report.posed, report.metric) == (1, 80, True)
    assert set(range(43, 49)) <= set(report.weak_frames)
    in_first = truth.on(truth[:1].inverse())
    assert np.linalg.norm(found.centers - in_first.centers, axis=1).max() < 0.08
    assert np.abs(found.cam_from_world - in_first.cam_from_world).max() < 0.02
    assert report.up == pytest.approx(truth.cam_from_world[0] @ UP, abs=0.02)
    assert pycolmap.Reconstruction(tmp_path / "sparse/0").num_reg_images() == report.keyframes
    assert vidmap("export", tmp_path, "--format", "colmap", "--output", tmp_path / "set") == 0


def test_a_mount_without_an_imu_is_refused_before_any_work(flight, tmp_path, capsys):
    np.savetxt(tmp_path / "mount.txt", np.eye(4))

    status = vidmap(
        "run", flight[0], "--output", tmp_path / "out", "--imu-from-camera", tmp_path / "mount.txt"
    )

    assert (status, (tmp_path / "out").exists()) == (2, False)
    assert "Give --imu" in capsys.readouterr().err
