import os
import zlib
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clips import packet_spans, panning_frames, to_gray, write_clip, write_frames, write_image
from vidmap_hloc.formats import frame_limits as limits
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.video import hdr
from vidmap_hloc.video.clock import Clock
from vidmap_hloc.video.frame import IrregularError
from vidmap_hloc.video.options import VideoOptions
from vidmap_hloc.video.source import open_frames

FRAMES = panning_frames()


def read(path, **options):
    source = open_frames(path, VideoOptions(**options))
    return source, list(source)


def difference(a, b):
    assert a.shape == b.shape
    return np.abs(a.astype(float) - b).mean()


def assert_shows(frames, expected, tolerance=4):
    for frame, image in zip(frames, expected, strict=True):
        assert frame.gray.dtype == np.uint8 and frame.gray.flags.c_contiguous
        assert difference(frame.gray, to_gray(image)) < tolerance
        assert difference(frame.rgb(), image) < 2 * tolerance


@pytest.mark.parametrize(
    ("name", "codec", "pix_fmt"),
    [
        ("clip.mp4", "libx264", "yuv420p"),
        ("clip.avi", "libx264", "yuv420p"),
        ("clip.ts", "libx264", "yuv420p"),
        ("clip.mov", "libx265", "yuv420p10le"),
        ("clip.webm", "libvpx-vp9", "yuv420p"),
        ("clip.mkv", "libsvtav1", "yuv420p"),
        ("clip.mov", "prores_ks", "yuv422p10le"),
        ("clip.avi", "mjpeg", "yuvj420p"),
        ("clip.mov", "png", "rgb24"),
        ("vidéo 50%d: take.MP4", "libx264", "yuv444p"),
    ],
)
def test_codecs_and_containers_give_the_same_frames(tmp_path, name, codec, pix_fmt):
    source, frames = read(write_clip(tmp_path / name, FRAMES, codec=codec, pix_fmt=pix_fmt))

    assert_shows(frames, FRAMES)
    assert [frame.index for frame in frames] == list(range(8))
    assert [frame.time for frame in frames] == pytest.approx(np.arange(8) / 30, abs=1e-3)
    assert (source.size, source.expected_frames, source.warnings) == ((96, 64), 8, [])


@pytest.mark.parametrize("pix_fmt", ["gray", "gray16le", "yuv420p"])
def test_grey_video_of_odd_size(tmp_path, pix_fmt):
    images = [np.dstack([to_gray(image)] * 3) for image in panning_frames(size=(97, 65))]

    _, frames = read(write_clip(tmp_path / "clip.mkv", images, codec="ffv1", pix_fmt=pix_fmt))

    assert_shows(frames, images, tolerance=1.5)


@pytest.mark.parametrize("name", ["clip.mp4", "clip.mkv"])
def test_longer_audio_stream_changes_nothing(tmp_path, name):
    source, frames = read(write_clip(tmp_path / name, FRAMES, audio=True))

    assert_shows(frames, FRAMES)
    assert source.warnings == []


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
def test_rotation_tag_gives_upright_frames(tmp_path, rotation, mirrored):
    stored = [np.rot90(image[:, ::-1] if mirrored else image, -rotation // 90) for image in FRAMES]

    source, frames = read(
        write_clip(tmp_path / "clip.mp4", stored, rotation=rotation, mirrored=mirrored)
    )

    assert source.size == (96, 64)
    assert_shows(frames, FRAMES)


@pytest.mark.parametrize("stored_width", [72, 120])
def test_pixels_become_square_before_turning(tmp_path, stored_width):
    stored = [cv2.resize(image, (stored_width, 64)) for image in FRAMES]
    aspect = Fraction(96, stored_width)

    _, frames = read(write_clip(tmp_path / "clip.mp4", stored, pixel_aspect=aspect, rotation=90))

    assert_shows(frames, [np.rot90(image) for image in FRAMES])


@pytest.mark.parametrize(
    ("options", "deinterlace"), [({"flags": "+ildct+ilme"}, "auto"), ({}, "always"), ({}, "auto")]
)
def test_interlaced_frames_show_one_instant(tmp_path, options, deinterlace):
    woven = [image.copy() for image in FRAMES[::2]]
    for image, later in zip(woven, FRAMES[1::2], strict=True):
        image[1::2] = later[1::2]

    path = write_clip(tmp_path / "clip.mkv", woven, options=options)

    assert_shows(read(path, deinterlace=deinterlace)[1], FRAMES[::2])
    assert difference(read(path, deinterlace="never")[1][0].gray, to_gray(FRAMES[0])) > 8


@pytest.mark.parametrize("transfer", [hdr.PQ, hdr.HLG])
def test_hdr_looks_like_the_standard_clip(tmp_path, transfer):
    images = [np.dstack([to_gray(image)] * 3) for image in FRAMES]
    nits = 203 * (np.array(images) / 255) ** 2.4
    if transfer == hdr.PQ:
        power = (nits / 10_000) ** (2610 / 16384)
        signal = ((107 / 128 + 2413 / 128 * power) / (1 + 2392 / 128 * power)) ** (2523 / 32)
    else:
        light = (nits / 1000) ** (1 / 1.2)
        bright = 0.17883277 * np.log(np.maximum(12 * light - 0.28466892, 1e-9)) + 0.55991073
        signal = np.where(light <= 1 / 12, np.sqrt(3 * light), bright)
    stored = np.rint(65535 * signal).astype(np.uint16)

    path = write_clip(
        tmp_path / "clip.mov", stored, codec="libx265", pix_fmt="yuv420p10le", transfer=transfer
    )

    assert_shows(read(path)[1], images)


@pytest.mark.parametrize("name", ["clip.mp4", "clip.mkv", "clip.ts"])
def test_variable_rate_and_late_start_keep_real_times(tmp_path, name):
    times = np.array([0, 0.03, 0.07, 0.2, 0.21, 0.5, 0.53, 0.6])

    source, frames = read(write_clip(tmp_path / name, FRAMES, times=times + 5))

    assert [frame.time for frame in frames] == pytest.approx(times, abs=1e-6)
    assert source.warnings == []


def test_repeated_picture_is_dropped_only_at_the_same_time(tmp_path):
    images = [FRAMES[i] for i in (0, 1, 1, 2, 2)]
    path = tmp_path / "clip.mkv"
    write_clip(path, images, codec="ffv1", times=[0, 0.1, 0.1, 0.2, 0.3])

    _, frames = read(path)

    assert [frame.index for frame in frames] == [0, 1, 3, 4]
    assert [frame.time for frame in frames] == pytest.approx([0, 0.1, 0.2, 0.3])


def test_recordings_joined_end_to_end_keep_time_running(tmp_path):
    path = write_clip(tmp_path / "clip.ts", FRAMES)
    path.write_bytes(2 * path.read_bytes())

    source, frames = read(path)

    assert [frame.time for frame in frames] == pytest.approx(np.arange(16) / 30, abs=1e-3)
    assert any("out of order" in warning for warning in source.warnings)


def test_frames_of_another_shape_are_skipped(tmp_path):
    path = write_clip(tmp_path / "clip.h264", FRAMES)
    other = write_clip(tmp_path / "other.h264", panning_frames(size=(64, 64)))
    path.write_bytes(path.read_bytes() + other.read_bytes())

    source, frames = read(path)

    assert_shows(frames, FRAMES)
    assert any("shape differs" in warning for warning in source.warnings)


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.none() | st.floats(-1e4, 1e4) | st.sampled_from([0.0, 1.0]), min_size=1))
def test_clock_always_advances_from_zero(stamps):
    clock = Clock(1 / 30)

    times = [clock.tick(stamp) for stamp in stamps]

    assert times[0] == 0 and (np.diff(times) > 0).all()


@pytest.mark.parametrize("name", ["clip.mp4", "clip.ts"])
def test_range_keeps_the_indices_and_times_of_the_whole(tmp_path, name):
    images = panning_frames(30)
    path = write_clip(tmp_path / name, images, fps=10, options={"g": "6"})

    source, frames = read(path, start=1.4, end=2.1)

    assert [frame.index for frame in frames] == list(range(14, 21))
    assert frames[0].time == pytest.approx(1.4)
    assert (source.expected_frames, source.warnings) == (7, [])
    assert_shows(frames, images[14:21])
    with pytest.raises(InputError, match=r"between 0 and 2\.90 s"):
        read(path, start=5)


def test_large_frames_shrink_for_tracking_only(tmp_path):
    images = panning_frames(2, size=(320, 200))

    source, frames = read(write_clip(tmp_path / "clip.mp4", images), max_pixels=16_000)

    assert (source.size, source.working_size) == ((320, 200), (160, 100))
    expected = cv2.resize(to_gray(images[0]), (160, 100), interpolation=cv2.INTER_AREA)
    assert difference(frames[0].gray, expected) < 2
    assert frames[0].rgb().shape == (200, 320, 3)


def test_frames_from_a_background_thread_outlive_the_decoder(tmp_path):
    source = open_frames(write_clip(tmp_path / "clip.mp4", FRAMES), VideoOptions())

    with ThreadPoolExecutor(1) as pool:
        assert_shows(pool.submit(list, source).result(), FRAMES)
    assert_shows(list(source), FRAMES)


@pytest.mark.parametrize(
    ("name", "codec"), [("a.mp4", "libx264"), ("a.mkv", "libx264"), ("a.avi", "mpeg4")]
)
def test_truncated_file_gives_its_first_frames(tmp_path, name, codec):
    images = panning_frames(30)
    flags = {"movflags": "faststart"} if name == "a.mp4" else None
    path = write_clip(tmp_path / name, images, codec=codec, container_options=flags)
    os.truncate(path, packet_spans(path)[20][0] + 5)

    source, frames = read(path)

    assert 15 <= len(frames) <= 21
    assert_shows(frames[:15], images[:15])
    assert any("truncated" in warning for warning in source.warnings)


@pytest.mark.parametrize("lost", [0, 3])
def test_lost_frame_does_not_shift_later_indices(tmp_path, lost):
    path = write_clip(tmp_path / "clip.mov", FRAMES, codec="mjpeg", pix_fmt="yuvj420p")
    offset, length = packet_spans(path)[lost]
    data = bytearray(path.read_bytes())
    data[offset : offset + length] = bytes(length)
    path.write_bytes(data)

    source, frames = read(path)

    assert [frame.index for frame in frames] == [i for i in range(8) if i != lost]
    assert_shows(frames, [FRAMES[frame.index] for frame in frames])
    assert source.warnings == [f"The video is damaged at frames {lost}; what decodes is used."]


@pytest.mark.parametrize("name", ["clip.mp4", "clip.mkv", "clip.ts", "clip.avi"])
def test_random_damage_gives_ordered_frames_or_an_input_error(tmp_path, name):
    path = write_clip(tmp_path / name, panning_frames(16), options={"g": "4"})
    clean = np.frombuffer(path.read_bytes(), np.uint8)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        data = clean.copy()
        data[rng.integers(len(data), size=40)] = rng.integers(256, size=40)
        path.write_bytes(data.tobytes())
        try:
            _, frames = read(path)
        except InputError:
            continue
        assert (np.diff([(frame.index, frame.time) for frame in frames], axis=0) > 0).all()


def test_unusable_inputs_are_named(tmp_path):
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "text.mp4").write_text("not a video\n" * 100)
    unfinished = write_clip(tmp_path / "unfinished.mp4", FRAMES)
    os.truncate(unfinished, unfinished.stat().st_size // 2)
    write_clip(tmp_path / "tiny.mp4", panning_frames(size=(16, 16)))
    causes = {
        "missing": "does not exist",
        "empty": "is empty",
        "text": "not a video",
        "unfinished": "unfinished",
        "tiny": "too small",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=rf"{name}\.mp4.*{cause}"):
            read(tmp_path / f"{name}.mp4")


@pytest.mark.parametrize("name", ["list.m3u8", "list.ffconcat", "list.mp4"])
@pytest.mark.parametrize(
    "text",
    [
        "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nother.ts\n#EXT-X-ENDLIST\n",
        "ffconcat version 1.0\nfile other.ts\n",
    ],
)
def test_playlists_do_not_open_other_files(tmp_path, name, text):
    write_clip(tmp_path / "other.ts", FRAMES)
    (tmp_path / name).write_text(text)

    with pytest.raises(InputError, match="playlist"):
        read(tmp_path / name)


def test_file_name_is_never_an_image_pattern(tmp_path):
    write_frames(tmp_path, FRAMES, "{}.png")
    (tmp_path / "%d.png").write_text("x")
    av.open(str(tmp_path / "%d.png")).close()  # FFmpeg's default would follow it

    with pytest.raises(InputError):
        read(tmp_path / "%d.png")


@pytest.mark.parametrize(("limit", "value"), [("MAX_FRAMES", 5), ("MAX_FRAME_SIDE", 80)])
def test_limits_refuse_when_opening(tmp_path, monkeypatch, limit, value):
    path = write_clip(tmp_path / "clip.mkv", FRAMES)
    monkeypatch.setattr(limits, limit, value)

    with pytest.raises(InputError, match=r"more than 5 frames|above the limit"):
        open_frames(path, VideoOptions())


def test_huge_declared_size_is_refused(tmp_path):
    path = tmp_path / "huge.y4m"
    path.write_bytes(b"YUV4MPEG2 W16000 H16000 F30:1 C420\nFRAME\n" + bytes(100))

    with pytest.raises(InputError, match="above the limit"):
        open_frames(path, VideoOptions())


@pytest.mark.parametrize(
    "params", ["open-gop=1:bframes=3:b-adapt=0:ref=4", "intra-refresh=1:bframes=0"]
)
def test_a_seek_gives_the_frames_of_a_whole_pass(tmp_path, params):
    options = {"x264-params": f"keyint=12:scenecut=0:{params}"}
    path = write_clip(tmp_path / "a.mp4", panning_frames(48, (128, 96)), options=options)
    whole = open_frames(path, VideoOptions(auto_mask=False))
    expected = [(frame.index, frame.gray.tobytes()) for frame in whole]

    for first in 10, 12, 15, 24, 37:
        late, frames = read(path, start=first / 30, auto_mask=False)
        for found in frames, whole.clean_frames(first, 1), whole.clean_frames(first, 2):
            assert [(frame.index, frame.gray.tobytes()) for frame in found] == expected[first:]
        assert late.warnings == []


@pytest.mark.parametrize("codec", ["libx264", "libx265", "mjpeg"])
@pytest.mark.parametrize("packet", [13, 20])
def test_damage_looks_the_same_however_long_frames_are_kept(tmp_path, codec, packet):
    layout = "yuvj420p" if codec == "mjpeg" else "yuv420p"
    images = panning_frames(30, (320, 240))
    path = write_clip(tmp_path / "a.mkv", images, codec=codec, pix_fmt=layout, options={"g": "10"})
    (start, length), data = packet_spans(path)[packet], bytearray(path.read_bytes())
    data[start + length // 2 : start + length // 2 + length // 3] = bytes(length // 3)
    path.write_bytes(data)
    source = open_frames(path, VideoOptions(auto_mask=False))

    dropped, kept = ([zlib.crc32(own.gray.data) for own in each] for each in (source, [*source]))

    assert dropped == kept
    with pytest.raises(IrregularError):
        list(source.clean_frames(0, 2))


@pytest.mark.parametrize("name", ["a.ts", "a.m2ts", "a.y4m"])
def test_a_stream_that_ends_within_a_packet_is_truncated(tmp_path, name):
    codec = "rawvideo" if name == "a.y4m" else "libx265"
    path = write_clip(tmp_path / name, panning_frames(30), codec=codec)
    assert read(path)[0].warnings == []

    os.truncate(path, path.stat().st_size - 1000)

    assert "truncated" in read(path)[0].warnings[0]


def test_a_second_video_stream_is_named(tmp_path):
    plain = write_clip(tmp_path / "plain.mp4", FRAMES)
    with av.open(tmp_path / "two.mp4", "w") as both:
        with av.open(plain) as given:
            streams = [both.add_stream_from_template(given.streams.video[0]) for _ in range(2)]
        for stream in streams:
            with av.open(plain) as given:
                for packet in (packet for packet in given.demux() if packet.size):
                    packet.stream = stream
                    both.mux(packet)

    source = open_frames(tmp_path / "two.mp4", VideoOptions())
    before = source.warnings

    assert_shows(list(source), FRAMES)
    assert before == source.warnings and "not stream 1 (96x64)" in before[0]


@pytest.mark.parametrize(
    ("name", "head", "named"),
    [
        ("a.mcap", b"\x89MCAP0\r\n", "an MCAP file"),
        ("a.mjpeg", b"\x89MCAP0\r\n", "an MCAP file"),
        ("a.bag", b"#ROSBAG V2.0\n", "a ROS bag"),
        ("a.db3", b"SQLite format 3\0", "a ROS 2 bag"),
        ("a.lcm", b"\xed\xa1\xda\x01", ".lcm"),
    ],
)
def test_a_container_of_jpegs_is_refused_by_name(tmp_path, name, head, named):
    jpegs = [write_image(tmp_path / "a.jpg", image).read_bytes() for image in FRAMES]
    (tmp_path / name).write_bytes(head + (b"\5" + bytes(30)).join(jpegs))

    with pytest.raises(InputError) as error:
        read(tmp_path / name)

    assert named in str(error.value).replace(name, "")


def test_a_raw_stream_without_a_rate_takes_the_given_one(tmp_path):
    path = write_clip(tmp_path / "a.mjpeg", FRAMES, codec="mjpeg", pix_fmt="yuvj420p")
    timed = write_clip(tmp_path / "a.h264", FRAMES, fps=24)

    (assumed, _), (given, frames) = read(path), read(path, fps=10)

    assert not assumed.has_times and "assume 25 frames" in assumed.warnings[0]
    assert given.has_times and given.warnings == []
    assert [frame.time for frame in frames] == pytest.approx(np.arange(8) / 10)
    assert read(timed, fps=10)[1][1].time == pytest.approx(1 / 24)


@pytest.mark.parametrize("name", ["a.jpg", "a.PNG", "a.tif", "a.heic"])
def test_one_picture_is_not_enough(tmp_path, name):
    write_image(tmp_path / name.replace("heic", "jpg"), FRAMES[0]).rename(tmp_path / name)

    with pytest.raises(InputError, match="one picture is not enough"):
        read(tmp_path / name)


def test_an_animated_png_is_a_video(tmp_path):
    path = write_clip(tmp_path / "a.apng", FRAMES, codec="apng", pix_fmt="rgb24")

    assert_shows(read(path.rename(tmp_path / "a.png"))[1], FRAMES)
