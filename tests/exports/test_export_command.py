"""`vidmap export` with parts, pans, moved videos and bad input."""

import json
import shutil
import sys

import av
import cv2
import numpy as np
import pycolmap
import pytest
from PIL import Image

import vidmap_hloc
from clips import panning_frames, write_clip
from marker_runs import HEIGHT, LENSES, WIDTH, write_marker_run
from room_clip import ROOM_FRAMES, write_room_clip
from vidmap_hloc.cli.vidmap import main
from vidmap_hloc.geometry.lenses import Lens
from vidmap_hloc.geometry.pinhole import Resampler, pinhole_faces


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    return write_marker_run(tmp_path_factory.mktemp("markers"))


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    root = tmp_path_factory.mktemp("room")
    settings = {"video.start": 0.1}
    vidmap_hloc.run(write_room_clip(root / "a: b.mp4"), root / "run", settings=settings, threads=1)
    return root / "run"


def export(folder, format, output, *flags):
    return main(["export", *map(str, [folder, "--format", format, "--output", output, *flags])])


def decoded(path):
    with av.open(f"file:{path}") as container:
        return [frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)]


def assert_refused(status, capsys, words):
    (line,) = capsys.readouterr().err.splitlines()
    assert status == 2
    assert words in line


def test_every_nth_frame_of_a_real_run_has_measured_tracks(room, tmp_path):
    assert export(room, "colmap", tmp_path / "set", "--every", 3) == 0

    model = pycolmap.Reconstruction(tmp_path / "set/sparse/0")
    names = [f"{index:06d}.jpg" for index in range(3, ROOM_FRAMES, 3)]
    assert sorted(image.name for image in model.images.values()) == names
    assert sorted(path.name for path in (tmp_path / "set/images").iterdir()) == names
    assert min(image.num_points3D for image in model.images.values()) > 50
    model.update_point_3d_errors()
    assert 0.01 < model.compute_mean_reprojection_error() < 0.5


@pytest.mark.parametrize("format", ["colmap", "nerfstudio"])
def test_training_sets_have_reduced_pictures(room, tmp_path, format):
    assert export(room, format, tmp_path / "set") == 0

    for path in (tmp_path / "set/images").iterdir():
        full = Image.open(path).convert("L")
        for factor in 2, 4, 8:
            found = np.array(
                Image.open(tmp_path / f"set/images_{factor}" / path.name).convert("L"), float
            )
            expected = np.array(full.reduce(factor))[
                : full.height // factor, : full.width // factor
            ]
            assert np.abs(found - expected).mean() < 3


def test_overlay_and_database_of_a_real_run(room, tmp_path):
    assert export(room, "overlay", tmp_path / "a: b.mkv") == 0
    assert export(room, "database", tmp_path / "tracks.db") == 0

    assert len(decoded(tmp_path / "a: b.mkv")) == ROOM_FRAMES - 3
    with pycolmap.Database.open(tmp_path / "tracks.db") as database:
        assert database.num_images() == len(list((room / "images").iterdir()))


def test_parts(tmp_path, capsys):
    run = write_marker_run(tmp_path, "zoom", num_parts=2)

    assert export(run.folder, "tum", tmp_path / "first.txt") == 0
    assert "longest of 2 parts" in capsys.readouterr().err
    assert export(run.folder, "nerfstudio", tmp_path / "second", "--part", 1, "--every", 6) == 0
    frames = json.loads((tmp_path / "second/transforms.json").read_text())["frames"]
    assert [frame["file_path"] for frame in frames] == [f"images/0000{i}.jpg" for i in (14, 20, 26)]
    np.testing.assert_allclose([frame["fl_x"] for frame in frames], [170, 195.5, 221], atol=0.01)
    assert export(run.folder, "overlay", tmp_path / "all.mp4") == 0
    pictures = decoded(tmp_path / "all.mp4")
    assert len(pictures) == 28
    assert pictures[13][:30, :80].max() > 80  # the label of a frame without a pose
    assert np.ptp(pictures[20], axis=2).max() > 35
    assert_refused(export(run.folder, "tum", tmp_path / "x", "--part", 2), capsys, "from 0 to 1")


def test_a_pan_exports_its_rotations(tmp_path, capsys):
    run = write_marker_run(tmp_path, parallax=False)

    assert_refused(export(run.folder, "ply", tmp_path / "a.ply"), capsys, "no parallax")
    for format, name in [
        ("gltf", "a.gltf"),
        ("overlay", "a.mp4"),
        ("colmap", "c"),
        ("nerfstudio", "n"),
    ]:
        assert export(run.folder, format, tmp_path / name) == 0
    assert capsys.readouterr().err.count("no parallax") == 2
    assert "meshes" not in json.loads((tmp_path / "a.gltf").read_text())
    assert "ply_file_path" not in json.loads((tmp_path / "n/transforms.json").read_text())
    model = pycolmap.Reconstruction(tmp_path / "c/sparse/0")
    assert (model.num_reg_images(), model.num_points3D()) == (4, 0)
    assert (np.ptp(decoded(tmp_path / "a.mp4")[5], axis=2) > 35).sum() > 300


def test_a_moved_video_is_asked_for_and_checked(tmp_path, capsys):
    run = write_marker_run(tmp_path)
    moved, output = run.video.rename(tmp_path / "moved.mp4"), tmp_path / "check.mp4"
    wrong = {
        "looks different": panning_frames(13, (WIDTH, HEIGHT)),
        "it is 96x64": panning_frames(13),
        "has no frame 5": decoded(moved)[:5],
    }

    assert_refused(export(run.folder, "overlay", output), capsys, "--video")
    for words, frames in wrong.items():
        other = write_clip(tmp_path / "other.mp4", frames, fps=10)
        assert_refused(export(run.folder, "overlay", output, "--video", other), capsys, words)
    assert not output.exists()
    assert not list(tmp_path.glob(".vidmap-partial-*"))
    assert export(run.folder, "colmap", tmp_path / "keyframes") == 0
    assert export(run.folder, "overlay", output, "--video", moved) == 0


def test_nothing_is_overwritten(shared, tmp_path, capsys):
    (tmp_path / "set").mkdir()
    (notes := tmp_path / "set/notes.txt").write_text("mine")
    before = shared.video.read_bytes()

    for format, output in [
        ("tum", notes),
        ("database", notes),
        ("colmap", notes.parent),
        ("colmap", shared.folder),
        ("overlay", shared.video),
    ]:
        assert_refused(export(shared.folder, format, output), capsys, "overwrites nothing")
    assert (notes.read_text(), shared.video.read_bytes()) == ("mine", before)
    notes.unlink()
    assert export(shared.folder, "colmap", notes.parent) == 0


@pytest.mark.parametrize(
    "format, name, flags, words",
    [
        ("gltf", "scene.obj", [], ".glb or .gltf"),
        ("tum", "poses.txt", ["--every", 0], "from 1 up"),
        ("ply", "points.ply", ["--every", 2], "no meaning"),
        ("tum", "poses.txt", ["--part", -1], "no part -1"),
        ("obj", "scene.obj", [], "invalid choice"),
    ],
)
def test_bad_usage(shared, tmp_path, capsys, format, name, flags, words):
    assert_refused(export(shared.folder, format, tmp_path / name, *flags), capsys, words)


@pytest.mark.parametrize("name", ["report.json", "trajectory.txt", "images/000004.jpg", "sparse/0"])
def test_a_damaged_run_is_refused(shared, tmp_path, capsys, name):
    folder = shutil.copytree(shared.folder, tmp_path / "run")
    if (folder / name).is_dir():
        shutil.rmtree(folder / name)
    else:
        (folder / name).write_text("0 0 0 0 0 0 0 1\n")

    assert_refused(export(folder, "colmap", tmp_path / "set"), capsys, "Run the video again")
    assert not (tmp_path / "set").exists()


def test_an_unfinished_run_is_refused(tmp_path, capsys):
    assert_refused(export(tmp_path, "tum", tmp_path / "poses.txt"), capsys, "no report.json")


def test_rerun_names_its_extra(shared, tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "rerun", None)

    assert_refused(export(shared.folder, "rerun", tmp_path / "a.rrd"), capsys, "rerun-sdk")


@pytest.mark.parametrize(
    "model, params",
    [
        *LENSES.values(),
        ("SIMPLE_RADIAL", [200, 120, 90, 0.3]),
        ("SIMPLE_RADIAL", [200, 120, 90, -0.35]),
        ("OPENCV_FISHEYE", [70, 70, 120, 90, 0, 0, 0, 0]),
    ],
)
def test_undistortion_invents_no_pixels_and_keeps_a_wide_view(model, params):
    camera = pycolmap.Camera(model=model, width=WIDTH, height=HEIGHT, params=params)
    # The resampler repeats the border, so blank areas would come out in the frame's colour.
    inside = np.full((HEIGHT - 2, WIDTH - 2), 255, np.uint8)
    framed = cv2.copyMakeBorder(inside, 1, 1, 1, 1, cv2.BORDER_CONSTANT, value=0)

    (face,) = pinhole_faces(Lens.of(camera), (WIDTH, HEIGHT))

    assert Resampler()(framed, Lens.of(camera), face)[3:-3, 3:-3].min() > 200
    assert face.pinhole.focal_length_x < 1.2 * camera.focal_length_x


@pytest.mark.parametrize("format", ["nerfstudio", "colmap"])
def test_exports_for_training_leave_doubtful_frames_out(tmp_path, capsys, format):
    run = write_marker_run(tmp_path, doubtful=range(3, 6)).folder

    def pictures(name):
        return sorted(int(path.stem) for path in (tmp_path / name / "images").iterdir())

    assert export(run, format, tmp_path / "sound") == 0
    assert "Left out 1 of 4 frames" in capsys.readouterr().err
    assert export(run, format, tmp_path / "all", "--keep-doubtful") == 0
    assert "1 of 4 frames in this export are doubtful" in capsys.readouterr().err
    assert (pictures("sound"), pictures("all")) == ([0, 8, 12], [0, 4, 8, 12])
    if format == "colmap":
        model = pycolmap.Reconstruction(tmp_path / "sound/sparse/0")
        model.update_point_3d_errors()
        assert model.num_points3D() == 9 and model.compute_mean_reprojection_error() < 0.01


def test_nothing_is_exported_for_training_if_all_is_doubtful(tmp_path, capsys):
    run = write_marker_run(tmp_path, doubtful=range(13)).folder

    assert export(run, "nerfstudio", tmp_path / "set") == 1
    assert "--keep-doubtful" in capsys.readouterr().err
    assert not (tmp_path / "set").exists()
    assert export(run, "tum", tmp_path / "path.txt") == 0
    assert "13 of 13 frames" in capsys.readouterr().err
