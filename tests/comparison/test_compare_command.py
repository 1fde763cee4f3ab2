import json
import os
import time
from functools import partial

import numpy as np
import pycolmap
import pytest

from foreign_matches import MAX_ERROR, NUM_IMAGES, make_database, short_walk
from room_clip import ROOM_FRAMES, write_room_clip
from sensor_files import geographic, subtitles
from vidmap_hloc.cli import compare
from vidmap_hloc.comparison.frames import Placed, SharedFrames, frames_of_names, place_truth
from vidmap_hloc.comparison.isolation import run_isolated
from vidmap_hloc.comparison.rows import Row, with_metrics
from vidmap_hloc.comparison.table import table_text
from vidmap_hloc.evaluation.scenes import demo_room
from vidmap_hloc.exports.database import export_database
from vidmap_hloc.formats.database_reader import read_database
from vidmap_hloc.formats.trajectory import write_tum
from vidmap_hloc.support.commands import Parser
from vidmap_hloc.support.errors import InputError, ReconstructionError


def run_compare(source, output, *flags):
    parser = Parser()
    compare.add_arguments(parser)
    compare.execute(parser.parse_args(list(map(str, [source, "--output", output, *flags]))))
    return json.loads((output / "compare.json").read_text())


@pytest.fixture(scope="module")
def compared_room(room_folder, tmp_path_factory):
    output = tmp_path_factory.mktemp("compared")
    flags = "--same-tracks --mappers glomap --set tracking.max_tracks=300"
    flags += " --set tracking.max_interval=2 --threads 1"
    truth = "--groundtruth", room_folder / "groundtruth.txt"
    return output, run_compare(room_folder / "video.mp4", output, *truth, *flags.split())


def test_a_video_gets_a_row_for_each_method_on_the_same_frames(compared_room):
    output, result = compared_room
    methods = [(row["mapper"], row["matches"]) for row in result["rows"]]
    assert methods == [("VidMap", "tracks"), ("GLOMAP", "tracks"), ("GLOMAP", "SIFT")]
    for row in result["rows"]:
        assert row["posed"] == row["metrics"]["num_frames"] == len(result["frames"])
        assert row["metrics"]["median_error"] < 0.03
        assert 0 < row["reprojection_error"] < 1
        assert row["matching_seconds"] > 0 and row["mapping_seconds"] > 0
    assert "GLOMAP on tracks" in (output / "compare.md").read_text()
    assert "GLOMAP on SIFT" in (output / "compare.html").read_text()
    assert (output / "compare.png").read_bytes().startswith(b"\x89PNG")


def test_the_closing_lines_name_the_coordinates(tmp_path, capsys):
    video = write_room_clip(tmp_path / "a.mp4", fps=1)
    centers = demo_room(frames=90, size=(240, 180)).trajectory.poses.centers[:ROOM_FRAMES]
    cues = subtitles(np.arange(ROOM_FRAMES), geographic(100 * centers))
    video.with_suffix(".SRT").write_text(cues)

    run_compare(video, tmp_path / "out", "--mappers", "vidmap", "--every", 8)

    placed = tmp_path / "out/runs/vidmap_on_tracks/georeference.json"
    assert f"Coordinates are in {placed}\n" in capsys.readouterr().out


def test_an_exported_database_fits_the_runs_model(compared_room, tmp_path):
    run_folder = compared_room[0] / "runs/vidmap_on_tracks"
    export_database(run_folder, tmp_path / "tracks.db")
    model = pycolmap.Reconstruction(run_folder / "sparse/0")

    given = read_database(tmp_path / "tracks.db")

    stored = given.correspondences
    assert [model.images[image].name for image in given.image_ids] == stored.names
    np.testing.assert_array_equal(stored.cameras[0].params, model.cameras[1].params)
    points = model.num_points3D()
    again = pycolmap.triangulate_points(
        model, tmp_path / "tracks.db", run_folder / "images", tmp_path
    )
    assert again.num_points3D() > 0.5 * points
    with pytest.raises(InputError, match="output folder of"):
        export_database(tmp_path, tmp_path / "other.db")


def test_a_database_is_compared_and_left_alone(tmp_path):
    database = make_database(tmp_path / "walk.db")
    before = database.read_bytes()
    write_tum(tmp_path / "truth.txt", short_walk().trajectory)
    flags = "--groundtruth", tmp_path / "truth.txt", "--mappers", "vidmap", "colmap"

    ours, theirs = run_compare(database, tmp_path / "out", *flags)["rows"]

    assert ours["posed"] == theirs["posed"] == NUM_IMAGES
    assert max(row["metrics"]["median_error"] for row in (ours, theirs)) < MAX_ERROR
    assert database.read_bytes() == before


def test_a_failure_is_a_row(tmp_path):
    database = make_database(tmp_path / "walk.db")
    with pytest.raises(ReconstructionError, match="No method"):
        run_compare(database, tmp_path / "out", "--timeout", 0.01)
    table = (tmp_path / "out/compare.md").read_text()
    assert table.count("failed") == table.count("Stopped after") == 3


@pytest.mark.parametrize("flags", ["--every 0", "--every 2", "--same-tracks", "--timeout nan"])
def test_flags_that_cannot_apply_are_refused(tmp_path, flags):
    with pytest.raises(InputError, match=flags.split()[0]):
        run_compare(make_database(tmp_path / "walk.db"), tmp_path / "out", *flags.split())


def test_a_crash_and_a_hang_end_only_their_step(tmp_path):
    assert "status 9" in run_isolated(partial(os._exit, 9), tmp_path / "log", None).failure
    assert "Stopped" in run_isolated(partial(time.sleep, 60), tmp_path / "log", 0.1).failure


def test_frames_without_a_pose_count_against_a_method():
    poses = short_walk().poses
    truth = Placed(np.arange(NUM_IMAGES), poses)
    rows = [Row("A", "x", placed=Placed(np.arange(4), poses[:4])), Row("B", "x", failure="Oh.")]
    rows = with_metrics(rows, truth)
    assert rows[0].metrics.path_auc == pytest.approx(25, abs=0.1)
    assert "4/16" in table_text(rows, NUM_IMAGES)


def test_the_truth_is_paired_by_time_or_number_and_never_by_guess():
    truth = short_walk().trajectory
    late = SharedFrames(list("abc"), None, truth.times[[2, 4, 6]] + 100)
    np.testing.assert_allclose(
        place_truth(truth, late, -100).poses.centers, truth.poses.centers[2:7:2]
    )
    numbered = ["0.png", "1.png", "2.png"]
    at_two_fps = place_truth(truth, frames_of_names(numbered, 2.0), 0)
    np.testing.assert_allclose(at_two_fps.poses.centers, truth.poses.centers[:5:2])
    for frames, remedy in [
        (late, "--time-offset"),
        (frames_of_names(numbered, None), "--fps"),
        (frames_of_names(list("abc"), None), "frame number"),
    ]:
        with pytest.raises(InputError, match=remedy):
            place_truth(truth, frames, 0)
