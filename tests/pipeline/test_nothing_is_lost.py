"""Every command, stopped at random steps of its work, in a folder that its user works in too."""

import json
import os
import random
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pycolmap
import pytest

import kills
from clips import write_clip, write_image
from foreign_matches import NAMES, make_database, make_hloc_files
from kills import contents, leftovers
from room_fixtures import room_folder, room_scene  # noqa: F401
from vidmap_hloc.cli import glomap
from vidmap_hloc.cli.vidmap import main
from vidmap_hloc.formats.ledger import MARKER_NAME

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and forks")

# Set it to look further than the tests do by default.
ROUNDS = int(os.environ.get("VIDMAP_KILL_ROUNDS", "3"))
VIDEO = Path(__file__).parents[1] / "compatibility/release_0.1/video.mp4"
USERS = (
    "1 (copy).tracks",
    "trajectory_2024_survey.txt",
    "mine.jpg",
    "points3D.ply",
    "0_edited/images.bin",
)
TWO_STRETCHES = "--threads", "2", "--set", "tracking.stretch_frames=8"


def command_line(name, inputs, room):
    """The module and its arguments but the output, and a file of its result."""
    video = shutil.copy(VIDEO, inputs)
    match name:
        case "run":
            return ["vidmap_hloc", "run", video, *TWO_STRETCHES, "--output"], "trajectory.txt"
        case "batch":
            return ["vidmap_hloc", "batch", video, "--output"], "summary.csv"
        case "compare":
            database = make_database(inputs / "database.db")
            flags = "--mappers", "vidmap", "--output"
            return ["vidmap_hloc", "compare", database, *flags], "compare.md"
        case "vidmap_mapper":
            flags = "--database_path", make_database(inputs / "database.db"), "--output_path"
            return ["vidmap_hloc.cli.glomap", "vidmap_mapper", *flags], "0/images.bin"
        case "reconstruction":
            pairs, features, matches = make_hloc_files(inputs)
            flags = "--pairs", pairs, "--features", features, "--matches", matches
            for image in NAMES:
                write_image(inputs / image, np.zeros((480, 640), np.uint8))
            flags += "--image_dir", inputs, "--sfm_dir"
            return ["vidmap_hloc.hloc.reconstruction", *flags], "database.db"
        case "extract_features":
            flags = "--image_dir", shutil.copytree(room / "images", inputs / "a"), "--export_dir"
            return ["vidmap_hloc.hloc.extract_features", *flags], "feats-vidmap_cpu.h5"


def start(arguments, folder, how=signal.SIGKILL, step=-1):
    command = [sys.executable, kills.__file__, how.name, step, *arguments, folder]
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=300)


def touch(inputs):
    """So that no command finds its work done."""
    for path in inputs.rglob("*"):
        path.touch()


def steps_of(finished):
    assert finished.returncode == 0, finished.stderr
    return int(finished.stdout.split()[-1])


def plant(folder, rng):
    folders = [folder, *sorted(path for path in folder.rglob("*") if path.is_dir())]
    visible = [own for own in folders if ".vidmap-" not in str(own)]
    paths = [own / rng.choice(USERS) for own in rng.choices(visible, k=4)]
    for path in paths:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    return {path.relative_to(folder).as_posix(): b"mine" for path in paths}


@pytest.mark.parametrize(
    "name", ["run", "batch", "compare", "vidmap_mapper", "reconstruction", "extract_features"]
)
def test_no_kill_and_no_rerun_loses_a_file(name, tmp_path, room_folder):  # noqa: F811
    (tmp_path / "inputs").mkdir()
    arguments, result = command_line(name, tmp_path / "inputs", room_folder)
    folder, rng, mine = tmp_path / "out", random.Random(name), {}
    steps = steps_of(start(arguments, folder))
    whole = contents(folder).keys()

    for _ in range(ROUNDS):
        mine |= plant(folder, rng)
        touch(tmp_path / "inputs")
        how = rng.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGINT])
        stopped = start(arguments, folder, how, rng.randrange(steps))
        assert stopped.returncode in (0, 130 if how == signal.SIGINT else -how), stopped.stderr
        assert contents(folder).items() >= mine.items()
    steps_of(start(arguments, folder))

    found = contents(folder)
    assert found.items() >= mine.items()
    assert found.keys() - mine.keys() == whole and not leftovers(folder)

    (folder / result).write_bytes(found[result] + b"\0")
    before = contents(folder)
    touch(tmp_path / "inputs")
    refused = start(arguments, folder)
    assert refused.returncode == 2 and f"{result} has changed" in refused.stderr
    assert contents(folder) == before


def test_a_first_run_that_is_stopped_anywhere_goes_on_to_the_same_result(tmp_path):
    arguments, result = command_line("run", tmp_path, None)
    steps, rng = steps_of(start(arguments, tmp_path / "whole")), random.Random(0)
    whole = contents(tmp_path / "whole")

    for number in range(ROUNDS):
        folder, how = tmp_path / str(number), [signal.SIGKILL, signal.SIGINT][number % 2]
        stopped = start(arguments, folder, how, rng.randrange(steps))
        if how == signal.SIGINT:
            assert (stopped.returncode, stopped.stderr) == (130, "vidmap: error: Interrupted.\n")
            assert not leftovers(folder)
        assert main(list(map(str, [*arguments[1:], folder]))) == 0

        found = contents(folder)
        assert found.keys() == whole.keys() and found[result] == whole[result]
        assert not leftovers(folder)


def results_in(folder):
    found = contents(folder)
    return {name: found[name] for name in found if not name.startswith(("cache", MARKER_NAME))}


def test_bad_input_and_a_failure_leave_the_last_result(tmp_path, monkeypatch):
    arguments = ["run", str(VIDEO), "--output", str(tmp_path)]
    assert main(arguments) == 0
    before = results_in(tmp_path)

    with_cache = contents(tmp_path)
    assert main([*arguments, "--end", "0.01"]) == 2
    assert contents(tmp_path) == with_cache

    blank = np.zeros((120, 160, 3), np.uint8)
    video = write_clip(tmp_path.with_name("blank.mp4"), [blank] * 5)
    assert main(["run", str(video), "--output", str(tmp_path)]) == 1
    assert results_in(tmp_path) == before


def test_a_file_that_is_taken_out_of_the_cache_is_made_again(tmp_path):
    arguments = ["run", str(VIDEO), "--output", str(tmp_path)]
    assert main(arguments) == 0
    before = contents(tmp_path)
    max(tmp_path.glob("cache/tracks/*.tracks")).unlink()

    assert main(arguments) == 0

    assert contents(tmp_path)["trajectory.txt"] == before["trajectory.txt"]


def test_a_model_that_was_adjusted_in_place_is_refused(tmp_path, capsys):
    database = make_database(tmp_path / "database.db")
    arguments = ["vidmap_mapper", "--database_path", str(database), "--output_path", str(tmp_path)]
    assert glomap.main(arguments) == 0
    model = pycolmap.Reconstruction(tmp_path / "0")
    model.normalize()
    model.write(tmp_path / "0")
    model.export_PLY(tmp_path / "0/points3D.ply")
    before = contents(tmp_path)

    assert glomap.main(arguments) == 2

    assert "Move it away" in capsys.readouterr().err and contents(tmp_path) == before
    for path in tmp_path.glob("0/*.bin"):
        path.unlink()
    assert glomap.main([*arguments, "--output_format", "txt"]) == 0
    assert glomap.main(arguments) == 0
    names = {path.name for path in tmp_path.glob("0/*")}
    assert names == {"cameras.bin", "images.bin", "points3D.bin", "points3D.ply"}
    assert len(json.loads((tmp_path / MARKER_NAME).read_text())["files"]) == 3
