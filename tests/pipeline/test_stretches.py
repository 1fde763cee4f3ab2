"""A video that is tracked in stretches gives one result, however they are shared out."""

import shutil
import subprocess
import sys

import pytest

from clips import packet_spans, texture, write_clip, write_frames
from footage import SMALL, room, solve_video
from vidmap_hloc.pipeline.front_end.inputs import Footage, open_inputs
from vidmap_hloc.pipeline.front_end.stretches import _Tracking
from vidmap_hloc.pipeline.front_end.tracks import track_video
from vidmap_hloc.pipeline.options import Options
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.tracking.options import TrackingOptions
from vidmap_hloc.tracking.tracker import Tracker

LENGTH = 15
SHORT_GROUPS = {"g": "12"}


def tracked(path, folder, threads):
    """The files of the keyframes by name, the frames, and the warnings."""
    options = Options(tracking=TrackingOptions(stretch_frames=LENGTH))
    _, found = track_video(open_inputs(Footage(path), options, threads), folder, Progress())
    files = [*folder.glob("tracks/*.tracks"), *map(found.store.image_path, range(len(found.store)))]
    return {file.name: file.read_bytes() for file in files}, found.frame_indices, found.warnings


def write_footage(kind, folder):
    frames = list(room()[1])
    if kind == "a flash at a cut":
        frames[2 * LENGTH] = texture(SMALL)
    if kind == "a folder":
        return write_frames(folder / "frames", frames)
    video = write_clip(folder / "clip.mp4", frames, options=SHORT_GROUPS)
    if kind == "damage":
        data, (start, length) = bytearray(video.read_bytes()), packet_spans(video)[38]
        data[start : start + length] = bytes(length)
        video.write_bytes(data)
    return video


@pytest.mark.parametrize("kind", ["a flash at a cut", "a folder", "damage"])
def test_threads_change_nothing(tmp_path, kind):
    path = write_footage(kind, tmp_path)

    files, indices, warnings = expected = tracked(path, tmp_path / "one", 1)

    assert tracked(path, tmp_path / "three", 3) == expected
    assert f"{LENGTH:06d}.tracks" in files
    assert bool(warnings) == (len(indices) < 60) == (kind == "damage")


def test_a_stretch_that_workers_left_out_takes_no_second_pass(tmp_path, monkeypatch):
    video, side_by_side = write_footage("plain", tmp_path), _Tracking.side_by_side
    expected = tracked(video, tmp_path / "one", 1)

    def with_a_gap(*arguments):
        found = side_by_side(*arguments)
        shutil.rmtree(found.pop(LENGTH).folder)
        return found

    monkeypatch.setattr(_Tracking, "side_by_side", with_a_gap)
    monkeypatch.delattr(_Tracking, "in_turn")

    assert tracked(video, tmp_path / "two", 2) == expected


def test_where_no_cut_is_taken_one_tracker_goes_on_with_all_threads(tmp_path, monkeypatch):
    video, track, threads_from_start = write_footage("plain", tmp_path), _Tracking._track, []
    monkeypatch.setattr("vidmap_hloc.tracking.tracker.can_join", lambda *_: False)
    expected = tracked(video, tmp_path / "one", 1)

    def noting(tracking, first, later, cuts, threads):
        threads_from_start.extend([threads] * (first.frame.index == 0))
        return track(tracking, first, later, cuts, threads)

    monkeypatch.setattr(_Tracking, "_track", noting)

    assert tracked(video, tmp_path / "two", 2) == expected
    assert threads_from_start == [1, 2]


def test_forked_workers_give_the_path_of_one_thread(tmp_path):
    video = write_footage("plain", tmp_path)
    command = [sys.executable, "-m", "vidmap_hloc", "run", video, "--output", tmp_path / "two"]
    flags = ["--threads", "2", "--set", f"tracking.stretch_frames={LENGTH}"]

    subprocess.run([*command, *flags], check=True, capture_output=True)
    one = solve_video(video, tmp_path / "one", settings={"tracking.stretch_frames": LENGTH})

    assert one.relative_error(room()[0].trajectory) < 0.002
    for name in "trajectory.txt", "sparse/0/points3D.bin":
        assert (tmp_path / "two" / name).read_bytes() == (one.folder / name).read_bytes()


def test_stopped_tracking_goes_on_where_it_was(tmp_path, monkeypatch):
    video = write_footage("plain", tmp_path)
    fed, feed, stop = [], Tracker._feed, 40

    def counting(tracker, queue, max_waiting):
        fed.extend(viewed.frame.index for viewed in queue)
        if fed[-1:] == [stop]:
            raise KeyboardInterrupt
        feed(tracker, queue, max_waiting)

    monkeypatch.setattr(Tracker, "_feed", counting)
    with pytest.raises(KeyboardInterrupt):
        tracked(video, tmp_path / "out", 1)
    fed, stop = [], None
    resumed = tracked(video, tmp_path / "out", 1)

    assert len(fed) < 45
    shutil.rmtree(tmp_path / "out")
    assert resumed == tracked(video, tmp_path / "out", 1)
