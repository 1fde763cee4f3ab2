"""Which videos a batch takes, where they go, when they are done, and on which GPU."""

import csv
import os
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest

from vidmap_hloc.batch.gpus import claim_gpu
from vidmap_hloc.batch.inputs import find_videos, name_folders, read_input_list
from vidmap_hloc.batch.jobs import is_settled, make_job
from vidmap_hloc.batch.records import Record, Status
from vidmap_hloc.batch.summary import as_table, skipped_lines, write_summary
from vidmap_hloc.formats.ledger import MARKER_NAME
from vidmap_hloc.pipeline.options import make_options


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(name)
    return [root / name for name in names]


def test_folders_stand_for_their_videos_or_are_frames(tmp_path):
    videos = touch(tmp_path, "in/clip2.MOV", "in/clip10.mp4", "in/day/a.mkv")
    touch(tmp_path, "in/notes.txt", "in/._clip2.MOV", "in/out/a/overlay.mp4", "frames/0.png")

    inputs = [tmp_path / "in", videos[0], tmp_path / "frames"]
    found, _ = find_videos(inputs, tmp_path / "in/out", {})

    assert found == [*videos, tmp_path / "frames"]


def frames(folder, count=3):
    return [f"{folder}/{index}.png" for index in range(count)]


def found_in(root, output="../out", **flags):
    keywords = {name: root / pattern for name, pattern in flags.items()}
    lists = find_videos([root], root / output, keywords)
    return [[path.relative_to(root).as_posix() for path in paths] for paths in lists]


def test_every_container_and_folder_of_frames_is_taken_and_the_rest_is_named(tmp_path):
    videos = ["a.y4m", "b.VOB", "c.asf", "day/d.mp4", "day/night/preview.gif"]
    others = ["a.jpg", "b.jpg", "c.jpg", "day/d.LRV", "drive.mcap", "logo/logo.png", "walk/3.HEIC"]
    touch(tmp_path, *videos, *others, *frames("walk"), *frames("day/night", 11), "day/d.SRT")
    thumbnails = frames("walk/thumbnails")
    touch(tmp_path, *thumbnails, *frames("walk/again", 4))

    found, skipped = found_in(tmp_path)

    assert sorted(found) == sorted([*videos, "day/night", "walk", "walk/again"])
    assert skipped == others + thumbnails


def test_what_the_flags_name_is_no_footage_and_is_named_only_if_unused(tmp_path):
    used = "a.csv", "masks/a.png", "masks/b.png", *frames("a_depth"), *frames("b_depth")
    unused = ["c.csv", *frames("c_depth"), "masks/c.png", "masks/d.png"]
    touch(tmp_path / "[in]", "a.mp4", *frames("b"), *used, *unused)

    flags = {"mask": "masks/{name}.png", "depth_dir": "{name}_depth", "gps": "{name}.csv"}

    assert found_in(tmp_path / "[in]", **flags) == [["a.mp4", "b"], unused]


def test_our_own_results_are_no_footage(tmp_path):
    touch(tmp_path, "a.mp4", *frames("b"), "summary.csv", MARKER_NAME)
    touch(tmp_path, "a/batch.json", "a/overlay.mp4", *frames("a/images"))
    touch(tmp_path, f"day/{MARKER_NAME}", "day/c.mp4", *frames("day/images"))

    expected = ["a.mp4", "b", "day/c.mp4"]
    assert found_in(tmp_path, output=".") == [expected, frames("day/images")]
    assert found_in(tmp_path) == [expected, [*frames("day/images"), "summary.csv"]]


def test_a_link_to_a_folder_is_named_and_not_followed(tmp_path):
    touch(tmp_path, "a.mp4")
    (tmp_path / "again").symlink_to(tmp_path)

    assert found_in(tmp_path) == [["a.mp4"], ["again"]]


def test_many_skipped_files_of_one_kind_hide_no_other():
    lines = skipped_lines(map(Path, [*(f"{index}.THM" for index in range(100)), "z\x1b.mcap"]))

    assert lines == ["Skipped: 0.THM, 1.THM, 2.THM and 97 more", r"Skipped: z\x1b.mcap"]


def test_a_list_keeps_names_as_written(tmp_path):
    (tmp_path / "list.txt").write_bytes("\ufeff#1 é.mp4\r\n\r\nday/b.mp4\r\n".encode())

    assert read_input_list(tmp_path / "list.txt") == [tmp_path / "#1 é.mp4", tmp_path / "day/b.mp4"]


def test_equal_names_get_their_own_folders_and_keep_them(tmp_path):
    videos = touch(tmp_path, "a/clip.mp4", "b/Clip.mp4", "a/mine.mp4", "a/...mp4")

    names = name_folders(videos, [], ["mine"])

    assert names[0] == "clip"
    assert [name.partition("-")[0] for name in names[1:]] == ["Clip", "mine", "video"]
    assert len({name.lower() for name in [*names, "mine"]}) == 5
    earlier = [Record(name, str(video)) for name, video in zip(names, videos, strict=True)]
    assert name_folders(videos[::-1], earlier, names) == names[::-1]


def test_a_video_is_done_until_it_or_its_options_change(tmp_path):
    video, mask, report = touch(tmp_path, "a.mp4", "masks/a.png", "out/a/report.json")

    def job(quality="balanced", threads=1):
        keywords = {"mask": tmp_path / "masks/{name}.png", "threads": threads}
        return make_job(video, report.parent, keywords, make_options(quality=quality))

    done, unsolved = (replace(job().record, status=s) for s in (Status.DONE, Status.UNSOLVED))
    assert job().keywords["mask"] == mask
    assert is_settled(job(threads=2), done, retry=True)
    assert not is_settled(job("fast"), done, retry=False)
    assert [is_settled(job(), unsolved, retry) for retry in (False, True)] == [True, False]
    report.unlink()
    assert not is_settled(job(), done, retry=False)
    mask.write_text("another mask")
    assert not is_settled(job(), unsolved, retry=False)


@pytest.mark.parametrize("flag", ["gps", "imu", "imu_from_camera", "timestamps"])
def test_a_video_runs_again_when_its_log_changes(tmp_path, flag):
    video, log = touch(tmp_path, "a.mp4", "a.txt")

    def job(**keywords):
        return make_job(video, tmp_path / "out", keywords, make_options())

    given = {flag: tmp_path / "{name}.txt"}
    first = job(**given)
    assert first.keywords[flag] == log
    assert job().record.key != first.record.key == job(**given).record.key
    log.write_text("another log")
    assert job(**given).record.key != first.record.key


def test_a_workers_paths_do_not_depend_on_its_directory():
    settings = {"models.weights_dir": "weights"}
    keywords = {"camera": Path("camera.txt"), "settings": settings}

    job = make_job(Path("a.mp4"), Path("a"), keywords, make_options(settings=settings))

    assert job.keywords["camera"] == Path.cwd() / "camera.txt"
    assert job.keywords["settings"] == {"models.weights_dir": str(Path.cwd() / "weights")}


def test_names_stay_text(tmp_path):
    records = [Record('=1+1,"\x1b[2J\n{0}', "/a.mp4")]

    write_summary(tmp_path / "summary.csv", records)

    with (tmp_path / "summary.csv").open(newline="") as file:
        (row,) = csv.DictReader(file)
    assert row["name"] == "'" + records[0].name
    assert as_table(records).splitlines()[1].startswith(r'=1+1,"\x1b[2J\n{0}')


def test_the_summary_is_utf8_whatever_the_names_are(tmp_path):
    name = os.fsdecode(b"/caf\xe9/\xc3\xa9t\xc3\xa9.mp4")

    write_summary(tmp_path / "summary.csv", [Record("été", name, message=f"Cannot read {name}")])

    (row,) = csv.DictReader((tmp_path / "summary.csv").read_text("utf-8").splitlines())
    assert (row["name"], row["input"]) == ("été", r"/caf\xe9/été.mp4")
    assert row["message"] == "Cannot read " + row["input"]


def test_each_video_gets_the_least_used_gpu(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,5")

    with claim_gpu() as first:
        with claim_gpu() as second, claim_gpu() as third:
            assert (first, second, third) == ("2", "5", "2")
        with claim_gpu() as freed:
            assert freed == "5"
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "-1")
    with claim_gpu() as hidden:
        assert hidden is None
