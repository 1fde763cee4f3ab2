import struct
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clips import panning_frames, to_gray, write_frames, write_image
from vidmap_hloc.formats import frame_limits as limits
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.natural_order import natural_key
from vidmap_hloc.video.images import read_exif, read_image
from vidmap_hloc.video.options import VideoOptions
from vidmap_hloc.video.source import open_frames

FRAMES = panning_frames(12)


def assert_reads_clean(folder, tolerance=1.0):
    source = open_frames(folder, VideoOptions())
    for frame, image in zip(source, FRAMES, strict=True):
        assert np.abs(frame.gray - to_gray(image).astype(float)).mean() < tolerance
        assert frame.rgb().shape == image.shape
    assert source.warnings == []


@pytest.mark.parametrize(
    ("name", "convert"),
    [
        ("frame{}.png", np.asarray),
        ("été à {}.PNG", to_gray),
        ("{}.png", lambda image: image.astype(np.uint16) * 257),
        ("{}.png", lambda image: image.astype(np.uint16) * 16),
        ("{}.png", lambda image: np.dstack([image, np.full((64, 96), 200, np.uint8)])),
        ("{}.TIF", np.asarray),
        ("{}.tiff", lambda image: image.astype(np.uint16) * 257),
        ("{}.tiff", lambda image: to_gray(image).astype(np.float32) / 255),
        ("{}.tiff", lambda image: image.astype(np.float32) / 255),
        ("{}.bmp", np.asarray),
        ("{}.webp", np.asarray),
        ("{}.ppm", np.asarray),
        ("{}.pgm", to_gray),
    ],
)
def test_formats_and_names_give_the_same_frames(tmp_path, name, convert):
    assert_reads_clean(write_frames(tmp_path, map(convert, FRAMES), name))


@pytest.mark.parametrize(("orientation", "turns"), [(1, 0), (3, 2), (6, 1), (8, 3)])
def test_exif_orientation_gives_upright_frames(tmp_path, orientation, turns):
    stored = [np.rot90(image, turns) for image in FRAMES]

    assert_reads_clean(write_frames(tmp_path, stored, "{}.JPG", orientation), tolerance=3)


def test_stray_files_are_not_frames(tmp_path):
    write_frames(tmp_path, FRAMES)
    for name in ("._000001.png", ".DS_Store", "Thumbs.db", "notes.txt", "000001.png.png"):
        (tmp_path / name).write_bytes(b"junk")
    write_frames(tmp_path / "more.png", FRAMES[:1])

    assert_reads_clean(tmp_path)


def test_pictures_that_are_not_read_are_named(tmp_path):
    names = "IMG_1.HEIC", "IMG_2.CR3", "IMG_3.exr"
    for name in names:
        (tmp_path / name).write_bytes(b"junk")
    with pytest.raises(InputError, match=r"IMG_1\.HEIC"):
        open_frames(tmp_path, VideoOptions())

    source = open_frames(write_frames(tmp_path, FRAMES), VideoOptions())

    assert len(list(source)) == len(FRAMES)
    assert ", ".join(names) in source.warnings[0]


def test_rate_and_range_set_times_and_keep_indices(tmp_path):
    write_frames(tmp_path, FRAMES, "f{}.png")

    frames = list(open_frames(tmp_path, VideoOptions(fps=10, start=0.9, end=1.1)))

    assert [(f.index, f.time, f.file_name) for f in frames] == [
        (9, 0.9, "f9.png"),
        (10, 1.0, "f10.png"),
    ]
    assert np.array_equal(frames[0].rgb(), FRAMES[9])


def test_damaged_and_odd_images_are_skipped_and_named(tmp_path):
    write_frames(tmp_path, FRAMES)
    write_image(tmp_path / "000000.png", FRAMES[0][:40, :40])
    (tmp_path / "000004.png").write_bytes(b"\x89PNG broken")

    source = open_frames(tmp_path, VideoOptions())

    assert [frame.index for frame in source] == [1, 2, 3, *range(5, 12)]
    assert "000004.png" in source.warnings[0] and "000000.png" in source.warnings[1]


def test_folder_without_usable_images_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no PNG"):
        open_frames(tmp_path, VideoOptions())
    (tmp_path / "a.png").touch()
    with pytest.raises(InputError, match="No image"):
        open_frames(tmp_path, VideoOptions())


def test_huge_image_is_refused_by_its_header(tmp_path):
    data = bytearray(write_image(tmp_path / "a.png", FRAMES[0]).read_bytes())
    data[16:24] = struct.pack(">II", 15_000, 15_000)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    (tmp_path / "a.png").write_bytes(data)

    with pytest.raises(InputError, match="15000x15000, above the limit"):
        open_frames(tmp_path, VideoOptions())


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif", ".bmp", ".webp", ".pgm"])
def test_the_limit_holds_for_each_format_and_damaged_headers_are_no_error(
    tmp_path, monkeypatch, suffix
):
    path = write_image(tmp_path / f"a{suffix}", to_gray(FRAMES[0]))
    clean = path.read_bytes()
    monkeypatch.setattr(limits, "MAX_FRAME_SIDE", 80)
    with pytest.raises(InputError, match="96x64, above the limit"):
        read_image(path)

    for length in range(7):
        path.write_bytes(clean[:length])
        assert read_image(path) is None and read_exif(path) == {}


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.integers(0, 10**20)), st.text("aé _²"), st.lists(st.text()))
def test_natural_order_is_numeric_and_total(numbers, prefix, others):
    names = [f"{prefix}{number}.png" for number in sorted(numbers)]

    assert sorted(reversed(names), key=natural_key) == names
    assert sorted(others, key=natural_key) == sorted(reversed(others), key=natural_key)
