"""A folder's frames get their order and times from their names, their EXIF or a file."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clips import panning_frames, write_clip, write_image, write_photos
from vidmap_hloc.formats.stamps import stamps_in_names
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.natural_order import natural_key
from vidmap_hloc.video.frame_times import FrameTimes, time_frames
from vidmap_hloc.video.options import VideoOptions
from vidmap_hloc.video.rig_times import on_one_clock
from vidmap_hloc.video.source import open_frames

START = 1_700_000_000
TIMES = 0.1 + np.delete(np.arange(64), [7, 8, 30, 41]) / 30
PICTURE = panning_frames(1, (32, 32))[0]


def nanoseconds(time):
    return START * 10**9 + round(time * 1e9)


def date(time):
    return datetime.fromtimestamp(START, UTC) + timedelta(seconds=time)


def folder_of(path, names):
    path.mkdir(exist_ok=True)
    for name in names:
        (path / name).touch()
    return path


NAMERS = {
    "rounded": lambda t: f"{round(START + t, 4)}",
    "float": lambda t: f"left_{START + t}",
    "tum": lambda t: f"{START + t:.6f}",
    "ros": lambda t: "{}.{}".format(*divmod(nanoseconds(t), 10**9)),
    "ros with a bar": lambda t: "cam0_{}_{}".format(*divmod(nanoseconds(t), 10**9)),
    "timeval": lambda t: "{}.{}".format(*divmod(nanoseconds(t) // 1000, 10**6)),
    "ns": lambda t: f"{nanoseconds(t)}",
    "us": lambda t: f"n015-2018-07-24-11-22-45+0800__CAM_FRONT__{nanoseconds(t) // 1000}",
    "ms after a counter": lambda t: f"frame{round(30 * t)}_{nanoseconds(t) // 10**6}_rgb",
    "since the start": lambda t: f"41069021_{round(9 + t, 3)}",
    "pixel": lambda t: f"PXL_{date(t):%Y%m%d_%H%M%S%f}"[:-3],
    "android": lambda t: f"IMG_{date(t):%Y%m%d_%H%M%S_%f}"[:-3],
    "iso": lambda t: f"{date(t):%Y-%m-%dT%H-%M-%S.%f}Z",
}


@pytest.mark.parametrize("namer", NAMERS)
@pytest.mark.parametrize("count", [8, len(TIMES)])
def test_names_give_order_and_times(tmp_path, namer, count):
    names = [NAMERS[namer](time) + ".png" for time in TIMES[:count].tolist()]

    found = time_frames(folder_of(tmp_path, names), None)

    assert found.names == names and found.is_known and not found.warnings
    assert found.seconds == pytest.approx(TIMES[:count] - 0.1, abs=1.1e-3)
    assert found.origin == pytest.approx(
        9.1 if namer == "since the start" else START + 0.1, abs=2e-3
    )


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(
    st.sampled_from(list(NAMERS)),
    st.integers(0, 999_999_999),
    st.sampled_from([1, 4, 10, 20, 24000 / 1001, 30]),
    st.integers(12, 90),
)
def test_any_start_and_rate_are_read(namer, start, rate, count):
    times = start / 1e9 + np.arange(count) / rate
    names = [NAMERS[namer](time) + ".png" for time in times.tolist()]

    stamps = stamps_in_names(sorted(names, key=natural_key)).nanoseconds

    found = np.array([stamps[name] - stamps[names[0]] for name in names]) / 1e9
    assert found == pytest.approx(times - times[0], abs=2e-3)


@pytest.mark.parametrize(
    "name",
    [
        "{:06d}",
        "{:010d}",
        "10000000{:02d}",
        "17000000000{:02d}",
        "1700000000_{:03d}",
        "VID_20240531_120000_{:03d}",
        "VID_20240531_120000.{:04d}",
        "20240531_{:06d}",
        "take1.{}",
        "shot_010.{:04d}",
        "v1.2_{}",
        "{0:03d}_score0.{1}",
    ],
)
def test_counters_are_not_times(tmp_path, name):
    names = [name.format(k, 37 * k % 89) + ".png" for k in range(1, 41)]

    found = time_frames(folder_of(tmp_path, names), None)

    assert found.names == names and not found.is_known
    assert found.seconds == pytest.approx(np.arange(40) / 30)


def test_a_counter_that_passes_59_is_not_seconds():
    assert stamps_in_names([f"20240531_1200_{k:02d}.png" for k in range(66)]) is None


def test_exif_tells_apart_frames_whose_names_share_a_second(tmp_path):
    names = [f"{date(t):%Y%m%d_%H%M%S}({k}).jpg" for k, t in enumerate(TIMES)]

    found = time_frames(write_photos(tmp_path, [PICTURE] * 60, map(date, TIMES), names), None)

    assert found.is_known and found.seconds == pytest.approx(TIMES - 0.1, abs=1e-3)


def test_frames_of_two_videos_or_two_cameras_keep_their_natural_order(tmp_path):
    videos = [f"VID_20240531_12{m}00_{k:03d}.png" for m in (10, 15) for k in range(30)]
    cameras = [f"cam{c}_{nanoseconds(t + c / 100)}.png" for c in (0, 1) for t in TIMES]

    for k, names in enumerate([videos, cameras]):
        found = time_frames(folder_of(tmp_path / str(k), names), None)

        assert found.names == names and found.origin is None


def test_a_given_rate_spaces_the_frames_in_the_order_of_their_times(tmp_path):
    names = [NAMERS["rounded"](time) + ".png" for time in TIMES.tolist()]

    found = time_frames(folder_of(tmp_path, [*names, "cover.png"]), 10)

    assert found.names == names and found.is_known
    assert found.seconds == pytest.approx(np.arange(len(names)) / 10)
    assert "cover.png" in found.warnings[0] and "--fps" in found.warnings[1]


def test_exif_gives_order_and_times_unless_a_rate_is_given(tmp_path):
    names = [f"DSC_{(9990 + k) % 10000:04d}.JPG" for k in range(20)]
    write_photos(tmp_path, [PICTURE] * 20, map(date, TIMES[:20]), names)

    found = time_frames(tmp_path, None)

    assert found.names == names and found.is_known and "EXIF" in found.warnings[0]
    assert found.seconds == pytest.approx(TIMES[:20] - 0.1, abs=1e-3)
    assert time_frames(tmp_path, 30).names == sorted(names)


def test_frames_that_share_a_whole_second_are_spread_over_it(tmp_path):
    times = 0.7 + np.arange(26) / 10
    write_photos(tmp_path, [PICTURE] * 26, (date(int(time + 1e-6)) for time in times))

    found = time_frames(tmp_path, None)

    assert found.seconds == pytest.approx(times - 0.7) and not found.is_known


@pytest.mark.parametrize("seconds", [[0] * 9, [0] * 4 + [600] * 5])
def test_copies_that_share_a_stamp_have_no_times(tmp_path, seconds):
    write_photos(tmp_path, [PICTURE] * 9, map(date, seconds))

    found = time_frames(tmp_path, None)

    assert found.seconds == pytest.approx(np.arange(9) / 30) and not found.is_known


def test_a_photo_without_exif_stays_between_its_neighbours(tmp_path):
    write_photos(tmp_path, [PICTURE] * 12, map(date, range(0, 24, 2)))
    write_image(tmp_path / "0005.jpg", PICTURE)

    found = time_frames(tmp_path, None)

    assert found.names == sorted(found.names) and (np.diff(found.seconds) > 0).all()
    assert np.delete(found.seconds, 5) == pytest.approx(np.delete(np.arange(0, 24, 2), 5))


def test_a_file_of_times_wins_and_start_counts_from_its_first(tmp_path):
    frames = write_photos(tmp_path / "frames", [PICTURE] * 4, map(date, range(4)))
    file = tmp_path / "times.txt"
    file.write_text("100.5 0000.jpg\n100.25 0001.jpg\n101 0002.jpg\n102 0003.jpg\n")

    source = open_frames(frames, VideoOptions(start=0.2, fps=5), timestamps=file)

    expected = [(1, 0.25, "0000.jpg"), (2, 0.75, "0002.jpg"), (3, 1.75, "0003.jpg")]
    assert [(own.index, own.time, own.file_name) for own in source] == expected
    with pytest.raises(InputError, match="--timestamps is for a folder"):
        open_frames(write_clip(tmp_path / "a.mp4", [PICTURE] * 3), VideoOptions(), timestamps=file)


@pytest.mark.parametrize(
    ("origin", "is_wall_clock", "log", "expected"),
    [
        (START, False, (START - 5000, START + 5000), START),
        (START, False, (START + 20, START + 90), START),
        (START, False, (0, 30), 0),
        (5, False, (5, 35), 5),
        (5, False, (0, 30), 0),
        (START, True, (START - 60, START + 60), START),
        (START, True, (START + 20, START + 50), 0),  # the camera's clock is wrong
        (START, True, (START - 5000, START + 5000), 0),  # it may be in another time zone
    ],
)
def test_a_log_is_tied_to_the_clock_that_it_shares(origin, is_wall_clock, log, expected):
    times = FrameTimes(["a", "b"], np.array([0.0, 30.0]), True, origin, is_wall_clock)

    assert times.origin_in(np.array(log, float)) == expected


def test_a_rigs_folders_are_paired_by_their_times_despite_jitter_and_gaps(tmp_path):
    late = 0.008 + np.random.default_rng(0).uniform(-0.004, 0.004, len(TIMES))
    each = [
        time_frames(folder_of(tmp_path / str(k), [f"{nanoseconds(t)}.png" for t in own]), None)
        for k, own in enumerate([TIMES[3:], (TIMES + late)[:-5]])
    ]

    left, right = on_one_clock(each, None, have_offsets=False)

    assert right.seconds[0] == 0 and right.seconds[3:] == pytest.approx(left.seconds[:-5])
    assert left.origin + left.seconds[0] == pytest.approx(START + TIMES[3], abs=1e-6)


def test_a_rigs_photos_are_paired_by_number_since_their_clocks_differ(tmp_path):
    each = [
        time_frames(write_photos(tmp_path / str(k), [PICTURE] * 6, map(date, own)), None)
        for k, own in enumerate([range(0, 30, 5), range(7, 37, 5)])
    ]

    left, right = on_one_clock(each, None, have_offsets=False)

    assert left.seconds.tolist() == right.seconds.tolist() and not left.is_known
