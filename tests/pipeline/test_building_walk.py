"""Rendered corridors with turns exactly on the spot, across which no point carries the scale."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation, RotationSpline

import vidmap_hloc
from clips import write_clip
from footage import frames_of
from sensor_files import write_csv
from vidmap_hloc.evaluation.grading import Truth, grade_run
from vidmap_hloc.evaluation.scenes import building_walk
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.synthetic.sensors import simulate_imu

pytestmark = pytest.mark.xdist_group("building walk")

UP, FPS = np.array([0.0, -1, 0]), 15
# The walk has a level turn, and then one that faces stairs.
LEVEL, ALL = 120, 210


@pytest.fixture(scope="module")
def walk():
    scene = building_walk(ALL, (400, 300), corridors=3)
    return scene, frames_of(scene)


def run(walk, folder, chosen, settings=None, **keywords):
    scene, frames = walk
    path = Trajectory(np.arange(len(chosen)) / FPS, scene.trajectory.poses[chosen])
    write_clip(folder / "walk.mp4", [frames[index] for index in chosen], fps=FPS)
    settings = {"tracking.second_pass": False, "loops.enabled": False} | (settings or {})
    vidmap_hloc.run(folder / "walk.mp4", folder / "out", threads=1, settings=settings, **keywords)
    report = json.loads((folder / "out/report.json").read_text())
    return grade_run(folder / "out", Truth(path, focal=scene.camera.focal_length)), report


@pytest.mark.parametrize("step", [1, -1])
def test_the_floor_carries_the_scale(walk, tmp_path, step):
    grade, _ = run(walk, tmp_path, np.arange(LEVEL)[::step])

    assert grade.verdict == "right"


def test_without_it_the_two_corridors_are_two_segments(walk, tmp_path):
    grade, report = run(walk, tmp_path, np.arange(LEVEL), {"mapper.carry_scale": False})

    assert len(report["segments"]) == 2 and grade.trusted_excess < 1


def test_the_floor_yields_on_stairs_and_the_pace_keeps_the_scale_near(walk, tmp_path):
    grade, _ = run(walk, tmp_path, np.arange(ALL))

    assert grade.trusted > 0.5 and grade.trusted_excess < 1
    assert grade.excess < 4


def test_an_imu_carries_the_scale_onto_stairs(walk, tmp_path):
    truth = walk[0].trajectory
    rotations = RotationSpline(truth.times, Rotation.from_matrix(truth.poses.cam_from_world))
    centers, mount = CubicSpline(truth.times, truth.poses.centers), truth.poses[:1]
    log = simulate_imu(
        lambda times: Poses(rotations(times).as_matrix(), centers(times)),
        np.arange(0, truth.times[-1], 0.005),
        UP,
        replace(mount, centers=np.array([[0.05, 0, 0]])),
    )
    imu = write_csv(tmp_path / "imu.csv", "t,wx,wy,wz,ax,ay,az", log.times, log.rates, log.forces)

    grade, report = run(walk, tmp_path, np.arange(ALL), imu=imu)

    assert (grade.verdict, report["metric"]) == ("right", True)
