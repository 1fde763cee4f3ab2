import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from vidmap_hloc.evaluation.scenes import demo_room
from vidmap_hloc.evaluation.timing import interpolate
from vidmap_hloc.formats.trajectory import write_tum
from vidmap_hloc.geometry.poses import Trajectory

SCRIPT = Path(__file__).parents[2] / "benchmarks" / "paper_table.py"
SIZE, FRAMES, EPOCH = (240, 180), 20, 1_403_636_579


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """One rendered walk in each published layout. The ground truth misses the first frames."""
    root = tmp_path_factory.mktemp("datasets")
    scene = demo_room(70, SIZE)
    images = [scene.render(index)[0] for index in range(FRAMES)]
    times = scene.trajectory.times[:FRAMES]
    fast = np.arange(times[2], times[-1] + 0.02, 0.005)
    truth = Trajectory(EPOCH + fast, interpolate(scene.trajectory, fast))
    focal, cx, cy = scene.camera.params - [0, 0.5, 0.5]

    for name in ("eth3d/room_1", "eth3d/room_dark", "eth3d/blank_1", "rgbd_dataset_made_up"):
        shown = [np.full_like(images[0], 90)] * FRAMES if "blank" in name else images
        write_tum_layout(root / name, shown, EPOCH + times, truth)
        if "eth3d" in name:
            (root / name / "calibration.txt").write_text(f"{focal} {focal} {cx} {cy}\n")
    write_euroc(root / "MH_made_up" / "mav0", images, times, truth, [focal, focal, cx, cy])
    return root


def write_images(folder, names, images):
    folder.mkdir(parents=True)
    for name, image in zip(names, images, strict=True):
        cv2.imwrite(str(folder / name), image[..., ::-1])


def write_tum_layout(folder, images, times, truth):
    stamps = [f"{time:.6f}" for time in times]
    write_images(folder / "rgb", [f"{stamp}.png" for stamp in stamps], images)
    lines = ["# timestamp filename", *(f"{stamp} rgb/{stamp}.png" for stamp in stamps)]
    (folder / "rgb.txt").write_text("\n".join(lines))
    write_tum(folder / "groundtruth.txt", truth)


def write_euroc(folder, images, times, truth, intrinsics):
    stamps = EPOCH * 10**9 + np.rint(times * 1e9).astype(np.int64)
    write_images(folder / "cam0" / "data", [f"{stamp}.png" for stamp in stamps], images)
    lines = ["#timestamp [ns],filename", *(f"{stamp},{stamp}.png" for stamp in stamps)]
    (folder / "cam0" / "data.csv").write_text("\r\n".join(lines))
    # A long lever, so that a score of the body's path would be far off.
    body_from_cam = np.eye(4)
    body_from_cam[:3, :3] = Rotation.from_euler("zx", [90, 20], degrees=True).as_matrix()
    body_from_cam[:3, 3] = [1.0, -2.0, 0.5]
    rows = ",\n         ".join(", ".join(map(str, row)) for row in body_from_cam)
    (folder / "cam0" / "sensor.yaml").write_text(
        f"# General sensor definitions.\nT_BS:\n  cols: 4\n  rows: 4\n  data: [{rows}]\n"
        f"intrinsics: {list(map(float, intrinsics))} #fu, fv, cu, cv\n"
        "distortion_model: radial-tangential\ndistortion_coefficients: [0.0, 0.0, 0.0, 0.0]\n"
    )
    world_from_body = truth.poses.world_from_cam @ body_from_cam[:3, :3].T
    table = np.column_stack(
        [
            truth.times * 1e9,
            truth.poses.centers - world_from_body @ body_from_cam[:3, 3],
            Rotation.from_matrix(world_from_body).as_quat()[:, [3, 0, 1, 2]],
            np.zeros((len(truth.times), 9)),
        ]
    )
    (folder / "state_groundtruth_estimate0").mkdir()
    path = folder / "state_groundtruth_estimate0" / "data.csv"
    np.savetxt(path, table, ["%d"] + ["%.8f"] * 16, delimiter=",", header="timestamp")


def paper_table(*arguments):
    command = [sys.executable, SCRIPT, *arguments, "--threads", "1"]
    return subprocess.run(command, capture_output=True, text=True)


def rows_of(result):
    assert result.returncode == 0, result.stderr
    rows = [line.strip("| ").split(" | ") for line in result.stdout.splitlines() if "| " in line]
    return {row[0]: row[1:] for row in rows}


def test_every_layout_is_scored_beside_the_papers_figures(data, tmp_path):
    result = paper_table(data, "--output", tmp_path)

    rows = rows_of(result)
    for name in ("room_1", "MH_made_up", "rgbd_dataset_made_up"):
        assert rows[name][0] == "100%"
        assert float(rows[name][1]) > 80
    assert rows["blank_1"] == ["0%", *["0.0"] * 5]
    assert float(rows["This run, mean of 2"][1]) == pytest.approx(
        float(rows["room_1"][1]) / 2, abs=0.1
    )
    assert rows["Reported by the paper, on 55"][1] == "51.4"
    assert rows["Reported by the paper, on 11"][1] == "11.5"
    assert result.stdout.count("Reported by the paper") == 2
    assert "room_dark" not in rows and "dark: room_dark" in result.stdout


def test_calibrated_runs_get_the_published_camera_in_colmaps_pixels(data, tmp_path):
    names = "room_1,MH_made_up"

    rows = rows_of(paper_table(data, "--output", tmp_path, "--calibrated", "--sequences", names))

    assert float(rows["MH_made_up"][1]) > 80
    assert rows["Reported by the paper, on 55"][1] == "69.4"
    line = (tmp_path / "cameras" / "room_1.txt").read_text()
    assert line == "PINHOLE 240 180 192.0 192.0 120.0 90.0\n"


def test_a_folder_without_sequences_is_refused(tmp_path):
    result = paper_table(tmp_path, "--output", tmp_path / "out")

    assert result.returncode == 2
    assert "holds no sequence" in result.stderr
