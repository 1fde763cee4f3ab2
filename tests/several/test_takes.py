"""Several videos of one place give one model, and videos of other places do not."""

import json
import shutil
from dataclasses import replace

import cv2
import h5py
import numpy as np
import pycolmap
import pygltflib
import pytest

import vidmap_hloc
from browser import chromium, opened
from clips import write_frames
from footage import SMALL, frames_of
from several_runs import FRAMES, QUICK, camera_at, clip, joint_fit
from vidmap_hloc.cli import glomap
from vidmap_hloc.cli.vidmap import main
from vidmap_hloc.evaluation.scenes import poster_room
from vidmap_hloc.formats.trajectory import read_trajectory, write_tum
from vidmap_hloc.geometry.alignment import fit_sim3
from vidmap_hloc.geometry.poses import Trajectory
from vidmap_hloc.hloc import reconstruction
from vidmap_hloc.pipeline.front_end import tracks
from vidmap_hloc.synthetic.materials import patchwork
from vidmap_hloc.synthetic.quads import QuadBuilder

pytestmark = pytest.mark.xdist_group("takes")

SECOND = (-5, 2, 0), (0.3, -0.1, 0.2), 330, (400, 226)
SPLIT, MAX_ERROR = 22, 0.02  # metres, on a path of 3.6
NAMES = "my take", "my take_2"


def run(videos, folder, **keywords):
    return vidmap_hloc.run(videos, folder, **{"threads": 1, "settings": QUICK} | keywords)


def vidmap(*arguments):
    return main(list(map(str, arguments)))


@pytest.fixture(scope="module")
def takes(tmp_path_factory):
    """Of one stem. The second has another size, lens and rate, is darker, and runs backwards."""
    folder = tmp_path_factory.mktemp("takes")
    (first, ours), (second, theirs) = camera_at(), camera_at(*SECOND)
    darker = [(frame * 0.5).astype(np.uint8) for frame in theirs[:8:-1]]
    videos = (
        clip(folder / "a/my take.mp4", ours[:SPLIT]),
        clip(folder / "b/my take.mov", darker, fps=25),
    )
    truths = first.trajectory.poses[:SPLIT], second.trajectory.poses[:8:-1]
    return (
        folder / "out",
        run(videos, folder / "out"),
        dict(zip(NAMES, truths, strict=True)),
        videos,
    )


def test_two_takes_are_one_model_with_a_lens_and_a_clock_each(takes):
    out, report, truths, _ = takes

    assert len(report.parts) == 1 and report.trusted == report.frames == SPLIT + FRAMES - 9
    assert joint_fit(out, truths)[0] < MAX_ERROR
    assert [own["name"] for own in report.inputs] == list(NAMES)
    assert [own["focal"] for own in report.inputs] == pytest.approx([192, 330], rel=0.02)
    assert read_trajectory(out, input=NAMES[1]).times == pytest.approx(np.arange(FRAMES - 9) / 25)
    assert (out / "trajectory.txt").read_text() == (out / "trajectories/my take.txt").read_text()
    assert len(np.loadtxt(out / "uncertainties/my take_2.txt")) == FRAMES - 9
    second = report.inputs[1]
    assert second["parts"][0]["frames"] == [[0, FRAMES - 10]]
    assert report.parts[0]["frames"][1] == [
        second["first_frame"],
        second["first_frame"] + FRAMES - 10,
    ]


def test_colmap_opens_the_model_and_its_points_tie_the_takes(takes):
    out = takes[0]
    model = pycolmap.Reconstruction(out / "sparse/0")

    assert (out / "sparse/0/rigs.bin").exists() and model.num_rigs() == model.num_cameras() == 2
    assert all((out / "images" / image.name).is_file() for image in model.images.values())
    model.update_point_3d_errors()
    assert model.compute_mean_reprojection_error() < 0.4
    cameras = [
        {model.images[e.image_id].camera_id for e in p.track.elements}
        for p in model.points3D.values()
    ]
    assert sum(len(seen) == 2 for seen in cameras) > 100


def test_hloc_and_glomap_map_its_files_again(takes, tmp_path):
    out, report, truths, _ = takes
    assert vidmap("export", out, "--format", "database", "--output", tmp_path / "d.db") == 0

    files = (out / name for name in ("images", "pairs.txt", "features.h5", "matches.h5"))
    model = reconstruction.main(
        tmp_path / "sfm", *files, camera_mode=pycolmap.CameraMode.PER_FOLDER
    )
    paths = ["--database_path", tmp_path / "d.db", "--output_path", tmp_path / "sparse"]
    assert glomap.main(["vidmap_mapper", *map(str, paths)]) == 0

    with h5py.File(out / "features.h5") as file:
        assert file.attrs["vidmap_format_version"] == 2
    for each in model, pycolmap.Reconstruction(tmp_path / "sparse/0"):
        assert each.num_reg_images() == report.keyframes
        names = (
            image.name.replace("my_", "my ").removesuffix(".jpg").split("/")
            for image in each.images.values()
        )
        true = np.array([truths[name].centers[int(index)] for name, index in names])
        found = np.array([image.projection_center() for image in each.images.values()])
        assert fit_sim3(found, true).errors(found, true).max() < MAX_ERROR


def test_eval_scores_the_chosen_input(takes, tmp_path, capsys):
    out, _, truths, _ = takes
    write_tum(tmp_path / "truth.txt", Trajectory(np.arange(FRAMES - 9) / 25, truths[NAMES[1]]))

    for source in out, out / "sparse/0":
        assert vidmap("eval", source, tmp_path / "truth.txt", "--input", NAMES[1], "--json") == 0
        assert json.loads(capsys.readouterr().out)["ate_rmse"] < MAX_ERROR / 2
    assert vidmap("eval", out, tmp_path / "truth.txt", "--input", "other") == 2
    assert "Choose from my take, my take_2" in capsys.readouterr().err


def test_training_sets_hold_every_input_in_one_world(takes, tmp_path):
    out, report, truths, _ = takes

    assert (
        vidmap("export", out, "--format", "nerfstudio", "--output", tmp_path / "n", "--every", 5)
        == 0
    )
    flags = "--output", tmp_path / "c", "--count", report.keyframes
    assert vidmap("export", out, "--format", "colmap", *flags) == 0

    frames = json.loads((tmp_path / "n/transforms.json").read_text())["frames"]
    found = np.array([frame["transform_matrix"] for frame in frames])[:, :3, 3]
    true = np.concatenate([poses.centers[::5] for poses in truths.values()])
    assert fit_sim3(found, true).errors(found, true).max() < MAX_ERROR
    for frame in frames:
        assert cv2.imread(str(tmp_path / "n" / frame["file_path"])).shape[:2] == (
            frame["h"],
            frame["w"],
        )
    assert {frame["w"] for frame in frames} == {320, 400}
    model = pycolmap.Reconstruction(tmp_path / "c/sparse/0")
    model.update_point_3d_errors()
    assert (model.num_images(), model.num_cameras()) == (report.keyframes, 2)
    assert model.compute_mean_reprojection_error() < 0.4
    assert {image.name for image in model.images.values()} == {
        p.name for p in (tmp_path / "c/images").iterdir()
    }


def test_exports_of_one_input_share_their_axes(takes, tmp_path, capsys):
    out, _, truths, videos = takes

    assert vidmap("export", out, "--format", "tum", "--output", tmp_path / "0.txt") == 0
    assert "This is the input my take. Choose another with --input" in capsys.readouterr().err
    second = "--input", NAMES[1]
    assert vidmap("export", out, "--format", "tum", "--output", tmp_path / "1.txt", *second) == 0
    assert (
        vidmap("export", out, "--format", "overlay", "--output", tmp_path / "o.mp4", *second) == 0
    )
    assert vidmap("export", out, "--format", "gltf", "--output", tmp_path / "s.glb") == 0
    assert (
        vidmap(
            "export", out, "--format", "ply", "--output", tmp_path / "p.ply", "--video", videos[0]
        )
        == 2
    )

    found = np.concatenate([np.loadtxt(tmp_path / f"{k}.txt")[:, 1:4] for k in range(2)])
    true = np.concatenate([poses.centers for poses in truths.values()])
    assert fit_sim3(found, true).errors(found, true).max() < MAX_ERROR
    assert cv2.VideoCapture(str(tmp_path / "o.mp4")).read()[1].shape[:2] == (226, 400)
    scene = pygltflib.GLTF2().load(tmp_path / "s.glb")
    assert [node.name for node in scene.nodes] == [*NAMES, "Points"]
    assert [animation.channels[0].target.node for animation in scene.animations] == [0, 1]


def test_rerun_gets_a_camera_for_each_input(takes, tmp_path):
    pytest.importorskip("rerun")

    assert vidmap("export", takes[0], "--format", "rerun", "--output", tmp_path / "r.rrd") == 0

    assert b"inputs/my_take_2/camera" in (tmp_path / "r.rrd").read_bytes()


def test_the_viewer_names_the_input_of_each_frame(takes):
    with chromium() as browser, opened(browser, takes[0] / "report.html") as tab:
        assert "frame 0 of my take," in tab.inner_text("#position")
        tab.keyboard.press("End")
        assert f"frame {FRAMES - 10} of my take_2, 1.04 s" in tab.inner_text("#position")
        assert "Intrinsics: my take_2" in tab.inner_text("#tables")
        assert "my take_2" in tab.inner_text("#layers")


def test_adding_a_take_tracks_only_that_and_taking_it_away_leaves_a_plain_run(
    tmp_path, monkeypatch
):
    scene, frames = camera_at()
    first, second = clip(tmp_path / "a.mp4", frames[:18]), write_frames(tmp_path / "b", frames[18:])
    run(first, tmp_path / "out")
    alone = {
        path.name: path.is_file() and path.read_bytes() for path in (tmp_path / "out").iterdir()
    }
    tracked, track = [], tracks._track
    monkeypatch.setattr(tracks, "_track", lambda *a: tracked.append(a[0].footage.path) or track(*a))

    report = run([second, first], tmp_path / "out")

    # As chapters of one recording, they share no frame.
    poses = scene.trajectory.poses
    assert len(report.parts) == 1 and report.trusted == FRAMES
    assert joint_fit(tmp_path / "out", {"a": poses[:18], "b": poses[18:]})[0] < MAX_ERROR
    run([first], tmp_path / "out")
    assert tracked == [second]
    assert {path.name for path in (tmp_path / "out").iterdir()} == alone.keys()
    assert (tmp_path / "out/trajectory.txt").read_bytes() == alone["trajectory.txt"]
    assert "inputs" not in json.loads((tmp_path / "out/report.json").read_text())
    assert len(list((tmp_path / "out/sparse/0").iterdir())) == 3


def test_each_input_has_its_own_camera_mask_and_depth(tmp_path):
    (first, ours), (second, theirs) = camera_at(), camera_at(*SECOND)
    videos = clip(tmp_path / "a.mp4", ours[:SPLIT]), clip(tmp_path / "b.mp4", theirs[10:])
    (tmp_path / "b.txt").write_text("SIMPLE_PINHOLE 400 226 330 200 113")
    for name, (width, height) in ("a", SMALL), ("b", SECOND[3]):
        mask = np.full((height, width), 255, np.uint8)
        mask[:, : 40 * (name == "a")] = 0
        cv2.imwrite(str(tmp_path / f"{name}.png"), mask)
    (tmp_path / "depth").mkdir()
    for index in range(SPLIT):
        np.save(tmp_path / f"depth/{index:06d}.npy", first.render(index)[1])
    flags = ["--camera", "-", "--camera", tmp_path / "b.txt", "--mask", tmp_path / "{name}.png"]
    flags += [
        "--depth-dir",
        tmp_path / "depth",
        "--depth-dir",
        "-",
        "--set",
        "tracking.max_tracks=300",
    ]

    assert vidmap("run", *videos, "--output", tmp_path / "out", *flags) == 0

    report = json.loads((tmp_path / "out/report.json").read_text())
    assert report["inputs"][1]["camera"]["params"] == [330, 200, 113] and report["metric"]
    truths = {"a": first.trajectory.poses[:SPLIT], "b": second.trajectory.poses[10:]}
    error, scale = joint_fit(tmp_path / "out", truths)
    assert error < MAX_ERROR and scale == pytest.approx(1, abs=0.02)
    with h5py.File(tmp_path / "out/features.h5") as file:
        assert (
            file["a/000000.jpg/keypoints"][:, 0].min()
            > 39
            > file["b/000000.jpg/keypoints"][:, 0].min()
        )
    assert cv2.imread(str(tmp_path / "out/left_out/a/000000.png"), 0)[:, :30].max() == 0


@pytest.mark.parametrize("poster", [(2.0, 1.4), (5.6, 2.6)], ids=["small", "of the whole wall"])
def test_rooms_with_the_same_poster_stay_apart(tmp_path, poster):
    rooms = [poster_room(20, SMALL, seed, poster) for seed in (0, 1)]
    videos = [clip(tmp_path / f"{k}.mp4", frames_of(room)) for k, room in enumerate(rooms)]

    report = run(videos, tmp_path / "out")

    assert report.loops["found"] >= 3 and report.loops["accepted"] == 0
    assert [own["part"] for own in report.inputs] == [0, 1]
    assert any(line.startswith("1: Some of its views match sparse/0") for line in report.warnings)
    assert (
        (tmp_path / "out/trajectories/1.txt")
        .read_text()
        .startswith("# In the frame and the scale of sparse/1")
    )
    assert joint_fit(tmp_path / "out", {"1": rooms[1].trajectory.poses})[0] < MAX_ERROR
    assert (
        vidmap(
            "export", tmp_path / "out", "--format", "tum", "--output", tmp_path / "t", "--input", 1
        )
        == 0
    )
    assert len(np.loadtxt(tmp_path / "t")) == 20


def test_a_map_that_stands_where_the_other_saw_through_is_not_joined(tmp_path):
    """The rooms are the same wherever both can be seen, but one is full of pillars."""
    empty, builder = poster_room(20, SMALL), QuadBuilder(0, 0.01)
    for x in np.arange(-2.4, 2.5, 0.8):
        builder.box((x, 1.2), (0.3, 2.7, 0.1), patchwork((200, 80, 60), (0.03, 0.15)))
    rooms = empty, replace(empty, quads=empty.quads + builder.quads)
    videos = [clip(tmp_path / f"{k}.mp4", frames_of(room)) for k, room in enumerate(rooms)]

    report = run(videos, tmp_path / "out")

    assert report.loops["found"] >= 3 and len(report.parts) == 2


def test_an_input_without_a_map_or_of_another_place_spoils_nothing(tmp_path):
    scene, frames = camera_at()
    blank = clip(tmp_path / "blank.mp4", [np.full_like(frames[0], 90)] * 8)
    other = clip(tmp_path / "other.mp4", frames_of(poster_room(24, SMALL)))

    report = run([clip(tmp_path / "a.mp4", frames[:18]), blank, other], tmp_path / "out")

    assert [own["part"] for own in report.inputs] == [0, None, 1]
    assert joint_fit(tmp_path / "out", {"a": scene.trajectory.poses[:18]})[0] < MAX_ERROR
    for words in (
        "blank: It gives no map",
        "No pose could be found for frames 0-7 of blank",
        "other: It shows no place",
    ):
        assert any(words in line for line in report.warnings)
    assert (
        vidmap("export", tmp_path / "out", "--format", "database", "--output", tmp_path / "d.db")
        == 0
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["a.mp4", "./a.mp4"], "is given twice"),
        (["a.mp4", "missing.mp4"], "missing.mp4 does not exist"),
        (["a.mp4", "b.mp4", *["--mask", "m.png"] * 3], "--mask is given 3 times"),
        (["a.mp4", "b.mp4", "--time-offset", "1"], "Give --rig too"),
    ],
)
def test_bad_arguments_are_named_before_any_work(tmp_path, monkeypatch, capsys, flags, words):
    monkeypatch.chdir(tmp_path)
    shutil.copy(clip(tmp_path / "a.mp4", camera_at()[1][:4]), "b.mp4")

    assert vidmap("run", *flags, "--output", "out") == 2

    (line,) = capsys.readouterr().err.splitlines()
    assert words in line and not (tmp_path / "out").exists()
