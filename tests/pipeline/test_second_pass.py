"""Dark, narrow and sparse footage, and the pass that follows a doubtful one."""

import contextlib
import shutil
from dataclasses import replace

import numpy as np
import pytest

from clips import write_clip, write_frames
from footage import SMALL, frames_of, graded, room, solve_frames, solve_video, true_places
from vidmap_hloc import InputError, ReconstructionError
from vidmap_hloc.evaluation.grading import Truth, grade_run
from vidmap_hloc.evaluation.scenes import demo_room
from vidmap_hloc.formats.hloc_reader import read_tracked_video
from vidmap_hloc.geometry.poses import Trajectory
from vidmap_hloc.mapping.core.tracks import keypoint_links, link_tracks
from vidmap_hloc.pipeline import passes

ALWAYS = {"tracking.always_second_pass": True}


def tracks_of(folder):
    files = (folder / name for name in ("features.h5", "matches.h5", "pairs.txt"))
    video = read_tracked_video(*files, None)
    keypoints, pairs = video.correspondences.keypoints, video.correspondences.pairs
    links = keypoint_links([pair for pair in pairs if not pair.is_loop], keypoints.offsets)
    return video, link_tracks(links, len(keypoints.xy))


@pytest.fixture(scope="module")
def once_and_twice(tmp_path_factory):
    folder = tmp_path_factory.mktemp("passes")
    clip = write_clip(folder / "clip.mp4", room()[1])
    return (
        clip,
        solve_video(clip, folder / "once"),
        solve_video(clip, folder / "twice", settings=ALWAYS),
    )


def test_easy_footage_takes_one_pass(once_and_twice):
    assert "second pass" not in once_and_twice[1].report.seconds
    assert "second pass" in once_and_twice[2].report.seconds


@pytest.mark.parametrize("second", ["_with_longer_tracks", "_without_movers"])
def test_a_video_that_is_replaced_between_the_passes_is_refused(tmp_path, monkeypatch, second):
    clip, solve = write_clip(tmp_path / "clip.mp4", room()[1]), passes.solve

    def solve_and_replace(*args, **named):
        write_clip(clip, room()[1][::-1])
        return solve(*args, **named)

    monkeypatch.setattr(passes, "solve", solve_and_replace)
    monkeypatch.setattr(passes, "_second_plan", getattr(passes, second))

    with pytest.raises(InputError, match="changed during the run"):
        solve_video(clip, tmp_path / "out")


def test_an_output_inside_the_folder_of_frames_is_no_change_of_the_input(tmp_path):
    frames = tmp_path / "frames"
    write_frames(frames, room()[1])
    solve_video(frames, frames / "out", settings=ALWAYS)
    record = frames / "out/cache/tracks/stage.json"
    tracked = record.stat().st_mtime_ns

    again = solve_video(frames, frames / "out", settings=ALWAYS)

    assert "second pass" in again.report.seconds
    assert record.stat().st_mtime_ns == tracked


def test_the_second_pass_lengthens_tracks_and_they_stay_on_their_points(once_and_twice):
    scene, (_, once, twice) = room()[0], once_and_twice

    (_, short), (video, long) = tracks_of(once.folder), tracks_of(twice.folder)

    assert len(long.keypoints) > 1.2 * len(short.keypoints)
    assert long.lengths.mean() > 1.15 * short.lengths.mean()
    keypoints = video.correspondences.keypoints
    pair = next(p for p in video.correspondences.pairs if (p.first, p.second) == (2, 4))
    first, second = keypoints.xy[(pair.matches + keypoints.offsets[[2, 4]]).T] - 0.5
    errors = np.linalg.norm(
        second - true_places(scene, *video.frame_indices[[2, 4]], first), axis=1
    )
    assert np.median(errors) < 0.3
    assert twice.relative_error(scene.trajectory) < 0.002


def test_a_stopped_second_pass_goes_on_to_the_same_result(once_and_twice, tmp_path):
    clip, _, twice = once_and_twice
    shutil.copytree(twice.folder, tmp_path / "out")
    cache = tmp_path / "out/cache/retracked/cache"
    shutil.rmtree(cache / "forwards")
    shutil.rmtree(cache / "loops")
    stored = sorted(cache.glob("backwards/*.tracks"))
    for path in stored[:4]:
        path.unlink()
    times = [path.stat().st_mtime_ns for path in stored[4:]]

    solve_video(clip, tmp_path / "out", settings=ALWAYS, threads=2)

    for name in "trajectory.txt", "sparse/0/images.bin", "pairs.txt":
        assert (tmp_path / "out" / name).read_bytes() == (twice.folder / name).read_bytes()
    assert [path.stat().st_mtime_ns for path in stored[4:]] == times


def test_a_second_pass_that_loses_frames_leaves_the_files_of_the_first(
    once_and_twice, tmp_path, monkeypatch
):
    clip, once, _ = once_and_twice
    is_first = property(lambda self: float(self.plan.retracking is None))
    monkeypatch.setattr(passes.Pass, "cohesion", is_first)

    solve_video(clip, tmp_path, settings=ALWAYS)

    assert (tmp_path / "trajectory.txt").read_bytes() == (
        once.folder / "trajectory.txt"
    ).read_bytes()
    assert len(tracks_of(tmp_path)[1].keypoints) == len(tracks_of(once.folder)[1].keypoints)


def grade_in_the_dark(gain, folder):
    scene, rng = demo_room(60, (480, 360)), np.random.default_rng(0)
    frames = [
        np.clip(gain * frame + rng.normal(8, 4, frame.shape), 0, 255).astype(np.uint8)
        for frame in frames_of(scene)
    ]
    with contextlib.suppress(ReconstructionError):
        solve_video(write_clip(folder / "a.mp4", frames, options={"crf": "28"}), folder / "out")
    return grade_run(folder / "out", Truth(scene.trajectory))


def test_a_dark_and_compressed_room_is_right(tmp_path):
    assert grade_in_the_dark(0.15, tmp_path).verdict == "right"


def test_a_picture_that_compression_has_frozen_is_no_still_camera(tmp_path):
    assert grade_in_the_dark(0.04, tmp_path).trusted == 0


@pytest.mark.parametrize("is_crop", [True, False])
def test_the_shutter_of_a_portrait_picture_may_run_either_way(tmp_path, is_crop):
    scene = replace(demo_room(40, SMALL[::-1] if is_crop else SMALL), readout=0.8)
    frames = [frame if is_crop else np.rot90(frame) for frame in frames_of(scene)]

    outcome = solve_frames(frames, tmp_path)

    assert abs(outcome.report.readout) == pytest.approx(0.8 / 30, rel=0.2)
    assert outcome.relative_error(scene.trajectory) < 0.003


def test_a_foreign_frame_among_sparse_ones_is_bridged_and_flagged(tmp_path):
    scene, frames = room()
    truth = Trajectory(np.arange(12) / 30, scene.trajectory.poses[::5])
    sparse = list(frames[::5])
    sparse[6] = np.random.default_rng(0).integers(0, 255, sparse[6].shape, np.uint8)

    grade, report = graded(sparse, Truth(truth), tmp_path)

    assert report["posed"] == 12 and report["weak_frames"] == [6]
    assert grade.trusted > 0.8 and grade.trusted_excess < 1
