import functools
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from clips import write_clip, write_image
from footage import SMALL, room, solve_video
from vidmap_hloc import InputError
from vidmap_hloc.tracking.tracker import Tracker

RESULTS = "trajectory.txt", "sparse/0/images.bin", "pairs.txt"
STRETCH_TRACKS = "cache/tracks/stretches/*/[0-9]*.tracks"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A video, and the folder of an undisturbed run on it."""
    folder = tmp_path_factory.mktemp("undisturbed")
    write_clip(folder / "clip.mp4", room()[1])
    return folder / "clip.mp4", solve_video(folder / "clip.mp4", folder / "out").folder


def assert_same_results(folder, expected):
    for name in RESULTS:
        assert (folder / name).read_bytes() == (expected / name).read_bytes(), name


def stop_when(pattern, count, video, folder, how):
    """Signal a real run once so many files match; returns its exit status and error text."""
    command = [sys.executable, "-m", "vidmap_hloc", "run", video, "--output", folder]
    # A shell's background jobs ignore Ctrl-C, and their children inherit that.
    listen = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=listen) as child:
        while child.poll() is None and len(list(folder.glob(pattern))) < count:
            time.sleep(0.002)
        child.send_signal(how)
        return child.wait(), child.stderr.read()


@pytest.mark.parametrize(
    ("pattern", "count"),
    [(STRETCH_TRACKS, 4), ("cache/loops/stage.json", 1), ("cache/mapping/[0-9a-f]*[0-9a-f]", 1)],
    ids=["tracking", "loop search", "mapping"],
)
def test_a_killed_run_goes_on_to_the_same_result(finished, tmp_path, pattern, count):
    video, expected = finished
    assert stop_when(pattern, count, video, tmp_path, signal.SIGKILL)[0] == -signal.SIGKILL
    assert not (tmp_path / "report.json").exists()
    # The last picture may have been written without its tracks.
    pictures = sorted(tmp_path.glob("cache/tracks/[0-9]*.jpg"))[:-1]
    stored = {path: path.stat().st_mtime_ns for path in pictures}

    solve_video(video, tmp_path)

    assert_same_results(tmp_path, expected)
    assert len(stored) >= 3
    assert {path: path.stat().st_mtime_ns for path in stored} == stored


def test_ctrl_c_ends_the_run_without_a_traceback(finished, tmp_path):
    status, message = stop_when(STRETCH_TRACKS, 2, finished[0], tmp_path, signal.SIGINT)

    assert (status, message) == (130, "vidmap: error: Interrupted.\n")


@pytest.mark.parametrize(
    ("change", "tracks_again"),
    [("mapper option", False), ("tracking option", True), ("mask", True), ("video", True)],
)
def test_only_what_a_change_affects_runs_again(
    finished, tmp_path, monkeypatch, change, tracks_again
):
    video, output = (
        shutil.copy2(finished[0], tmp_path),
        shutil.copytree(finished[1], tmp_path / "out"),
    )
    keywords = {}
    if change == "video":
        write_clip(video, room()[1][:30])
    elif change == "mask":
        keywords["mask"] = tmp_path / "mask.png"
        write_image(keywords["mask"], np.full(SMALL[::-1], 255, np.uint8))
    else:
        key = "mapper.graduated" if change == "mapper option" else "tracking.multi_flow"
        keywords["settings"] = {key: False}
    passes, track = [], Tracker.run
    monkeypatch.setattr(Tracker, "run", lambda *arguments: passes.append(track(*arguments)))

    solve_video(video, output, **keywords)

    assert bool(passes) == tracks_again


@pytest.fixture
def small_disk(tmp_path):
    """A function that sets the size in bytes of the file system at `tmp_path`."""

    def mount(*arguments):
        return subprocess.run(["mount", *arguments, tmp_path], capture_output=True).returncode == 0

    if not shutil.which("mount") or not mount("-t", "tmpfs", "tmpfs"):
        pytest.skip("needs the right to mount a tmpfs")
    yield lambda size: mount("-o", f"remount,size={size}")
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_a_full_disk_is_named_and_the_run_goes_on_later(finished, tmp_path, small_disk):
    video, expected = finished
    needed = sum(path.stat().st_size for path in expected.rglob("*") if path.is_file())

    for share in np.arange(0.1, 0.95, 0.1):
        assert small_disk(int(share * needed))
        with pytest.raises(InputError, match="No space left on device"):
            solve_video(video, tmp_path)
        assert not (tmp_path / "report.json").exists()
    assert small_disk(3 * needed)
    solve_video(video, tmp_path)

    assert_same_results(tmp_path, expected)
