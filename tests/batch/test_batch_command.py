"""`vidmap batch` on real processes, and on a real Dask cluster on loopback."""

import contextlib
import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import vidmap_hloc
from clips import write_clip
from footage import frames_of
from room_clip import ROOM_FRAMES, write_room_clip
from vidmap_hloc.batch.records import read_record
from vidmap_hloc.cli.vidmap import main
from vidmap_hloc.evaluation.scenes import demo_room, pan_on_the_spot
from vidmap_hloc.formats.output_folder import claim_output
from vidmap_hloc.formats.output_names import Names


def batch(output, *arguments):
    return main(["batch", "--output", *map(str, [output, "--threads", 1, *arguments])])


def summary(output):
    with (output / "summary.csv").open(newline="") as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def statuses(output):
    return {name: row["status"] for name, row in summary(output).items()}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


def video_processes(parent_id):
    """Those that the given process started."""
    psutil = pytest.importorskip("psutil")
    found = []
    for child in psutil.Process(parent_id).children():
        with contextlib.suppress(psutil.Error):
            if "vidmap_hloc.batch.child" in child.cmdline():
                found.append(child)
    return found


def has_ended(process):
    with contextlib.suppress(pytest.importorskip("psutil").NoSuchProcess):
        return process.status() == "zombie"
    return True


def test_a_clip_without_points_has_no_error(tmp_path):
    video = write_clip(tmp_path / "pan.mp4", frames_of(pan_on_the_spot(20, (240, 180), degrees=25)))

    assert batch(tmp_path / "out", video) == 0

    row = summary(tmp_path / "out")["pan"]
    assert (row["parallax"], row["points"], row["error_px"]) == ("False", "0", "")


def test_bad_videos_stop_nothing_and_a_second_call_does_what_is_left(tmp_path, capsys):
    videos, output = tmp_path / "videos", tmp_path / "out"
    good = write_room_clip(videos / "good.mp4")
    (videos / "broken.mp4").write_text("no video")
    write_clip(videos / "blank.mp4", [np.zeros((64, 96, 3), np.uint8)] * 8)

    assert batch(output, videos, "--workers", 2) == 1
    assert statuses(output) == {"blank": "unsolved", "broken": "bad input", "good": "done"}
    assert summary(output)["good"]["posed"] == str(ROOM_FRAMES)
    assert [summary(output)["good"][key] for key in ("trusted", "doubtful")] == ["24", "0"]
    row, run = summary(output)["good"], vidmap_hloc.load(output / "good")
    assert (row["parallax"], row["segments"], float(row["moving_share"])) == ("True", "1", 0)
    assert float(row["focal_sigma"]) == pytest.approx(run.report.focal_sigma, rel=0.01)
    assert float(row["position_sigma"]) == pytest.approx(np.median(run.position_sigma), rel=0.01)
    assert "broken.mp4" in summary(output)["broken"]["message"]
    assert (output / "good/report.html").is_file()

    written = (output / "good/report.json").stat().st_mtime_ns
    shutil.copy(good, videos / "broken.mp4")
    capsys.readouterr()
    assert batch(output, videos) == 1
    assert "1 of 3 to do" in capsys.readouterr().out
    assert statuses(output) == {"blank": "unsolved", "broken": "done", "good": "done"}
    assert (output / "good/report.json").stat().st_mtime_ns == written

    assert batch(output, good) == 0
    assert "0 of 1 to do" in capsys.readouterr().out
    assert len(summary(output)) == 3


def test_each_video_gets_its_log_and_the_closing_lines_name_the_coordinates(tmp_path, capsys):
    videos, output = tmp_path / "videos", tmp_path / "out"
    write_room_clip(videos / "a.mp4", fps=1)
    path = demo_room(frames=90, size=(240, 180)).trajectory
    east, north, up = 100 * path.poses.centers[:ROOM_FRAMES].T
    fixes = np.column_stack([np.arange(ROOM_FRAMES), 5 + north / 110_583, 9 + east / 110_899, up])
    header = "time,latitude,longitude,altitude"
    np.savetxt(videos / "a.csv", fixes, "%.9f", ",", header=header, comments="")
    (videos / "drive.mcap").write_text("a bag")

    assert batch(output, videos, "--gps", videos / "{name}.csv") == 0

    lines = capsys.readouterr().out.splitlines()
    assert [line for line in lines if "Skipped" in line] == [f"Skipped: {videos / 'drive.mcap'}"]
    assert lines[-1] == f"Coordinates are in {output / 'a/georeference.json'}"
    assert summary(output)["a"]["metric"] == "True"


def test_a_killed_process_is_tried_again_and_then_given_up(tmp_path):
    video, output = write_room_clip(tmp_path / "a.mp4"), tmp_path / "out"
    other = shutil.copy(video, tmp_path / "b.mp4")
    video_processes(os.getpid())

    with ThreadPoolExecutor(1) as pool:
        status = pool.submit(batch, output, video, other, "--workers", 1)
        for _ in range(3):  # both tries of the first video, and one of the second
            (child,) = wait_for(lambda: video_processes(os.getpid()))
            child.kill()
            wait_for(lambda child=child: has_ended(child))

    assert status.result() == 1
    assert statuses(output) == {"a": "crashed", "b": "done"}
    assert read_record(output / "a").message.startswith("Its process")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_an_interrupt_ends_the_videos_and_leaves_them_pending(tmp_path):
    video, output = write_room_clip(tmp_path / "a.mp4"), tmp_path / "out"
    video_processes(os.getpid())
    # A test runner in the background hands down an ignored SIGINT.
    script = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "from vidmap_hloc.cli.vidmap import main; sys.exit(main())"
    )
    command = [sys.executable, "-c", script, "batch", video, "--output", output]

    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        (child,) = wait_for(lambda: video_processes(process.pid))
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=60)

    assert (process.returncode, errors) == (130, "vidmap: error: Interrupted.\n")
    assert has_ended(child)
    assert statuses(output) == {"a": "pending"}


@contextlib.contextmanager
def dask_process(tmp_path, module, *arguments):
    # The port of a dashboard also serves plain HTTP routes, so it is put on loopback even when off.
    loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    command = [sys.executable, "-m", f"distributed.cli.{module}", *loopback, *map(str, arguments)]
    environment = os.environ | {"CUDA_VISIBLE_DEVICES": "", "TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, env=environment) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_cluster_finishes_although_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs the extra `cluster`")
    videos, output, contact = tmp_path / "videos", tmp_path / "out", tmp_path / "scheduler.json"
    shutil.copy(write_room_clip(videos / "a.mp4"), videos / "b.mp4")

    def read_address():
        with contextlib.suppress(OSError, ValueError):
            return json.loads(contact.read_text())["address"]

    with ThreadPoolExecutor(1) as pool, contextlib.ExitStack() as stack:
        flags = "--port", 0, "--scheduler-file", contact
        stack.enter_context(dask_process(tmp_path, "dask_scheduler", *flags))
        address = wait_for(read_address)
        assert address.startswith("tcp://127.0.0.1:")
        flags = address, "--nthreads", 1, "--no-nanny"
        victim, survivor = (
            stack.enter_context(dask_process(tmp_path, "dask_worker", *flags)) for _ in range(2)
        )
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        status = pool.submit(batch, output, videos, "--scheduler", address)
        (orphan,) = wait_for(lambda: video_processes(victim.pid))
        # Stopped, it cannot finish its short video before its worker dies.
        orphan.suspend()
        wait_for(lambda: list(output.glob("*/cache")))
        assert not has_ended(orphan)
        victim.kill()
        victim.wait()
        with contextlib.suppress(pytest.importorskip("psutil").NoSuchProcess):
            orphan.resume()

        assert status.result(timeout=180) == 0
        assert has_ended(orphan)
        assert survivor.poll() is None
    assert statuses(output) == {"a": "done", "b": "done"}


@pytest.mark.parametrize(
    "flags, words",
    [
        ([], "no input"),
        (["a.mp4", "--workers", 0], "0 workers"),
        (["a.mp4", "--scheduler", " "], "address is empty"),
        (["a.mp4", "--set", "video.strat=1"], "video.start"),
        (["a.mp4", "b.mp4", "--gps", "a.csv", "--gps", "b.csv"], "with {name}"),
        (["--list", "missing.txt"], "Cannot read the list"),
    ],
)
def test_bad_usage_starts_nothing(tmp_path, capsys, flags, words):
    assert batch(tmp_path / "out", *flags) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_cluster_names_its_extra(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)

    assert batch(tmp_path / "out", "a.mp4", "--scheduler", "never-contacted") == 2
    assert "pip install distributed" in capsys.readouterr().err


def test_the_users_summary_and_a_running_batch_are_left_alone(tmp_path, capsys):
    (tmp_path / "summary.csv").write_text("mine")

    assert batch(tmp_path, "a.mp4") == 2
    assert (tmp_path / "summary.csv").read_text() == "mine"
    with claim_output(tmp_path / "busy", Names()):
        assert batch(tmp_path / "busy", "a.mp4") == 2
    assert "Another run" in capsys.readouterr().err


def test_a_run_that_trusts_nothing_is_unsolved_and_keeps_its_figures(tmp_path):
    video = write_room_clip(tmp_path / "a.mp4")

    assert batch(tmp_path / "out", video, "--set", "mapper.max_iterations=1") == 1

    row = summary(tmp_path / "out")["a"]
    assert (row["status"], row["trusted"], row["doubtful"]) == ("unsolved", "0", row["posed"])
    assert "not converged" in row["message"]
