"""Real telemetry. VIDMAP_DATA names the folder of the public sequences."""

import os
from pathlib import Path

import numpy as np
import pytest

import vidmap_hloc
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry.alignment import fit_sim3
from vidmap_hloc.scene.sensors import GRAVITY
from vidmap_hloc.video.telemetry import telemetry_of_video


def public(name):
    if not (data := os.environ.get("VIDMAP_DATA")) or not Path(data, name).exists():
        pytest.skip(f"VIDMAP_DATA does not hold {name}")
    return Path(data, name)


@pytest.mark.parametrize(("camera", "has_gps"), [("hero7", True), ("karma", False)])
def test_an_upright_gopro_feels_gravity_at_the_top_of_its_picture(camera, has_gps):
    sensors, warnings = telemetry_of_video(public(f"wild/gopro_{camera}_gpmf.mp4"))

    felt = sensors.imu.mount.cam_from_world[0] @ sensors.imu.forces.mean(axis=0)
    assert np.linalg.norm(felt) == pytest.approx(GRAVITY, rel=0.05)
    assert -felt[1] > 0.7 * GRAVITY
    assert (sensors.fixes is not None, warnings) == (has_gps, [])


def test_a_real_imu_gives_metres_and_up_without_its_mount(tmp_path):
    flight = public("euroc_v101_short")

    report = vidmap_hloc.run(flight / "video.mp4", tmp_path, imu=flight / "imu.csv", threads=1)

    found, truth = (read_trajectory(own).poses for own in (tmp_path, flight / "groundtruth.txt"))
    assert fit_sim3(found.centers, truth.centers).scale == pytest.approx(1, abs=0.02)
    assert report.up == pytest.approx(truth.cam_from_world[0, :, 2], abs=np.radians(1))
