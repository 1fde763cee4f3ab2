import numpy as np
import pytest

from clips import panning_frames, write_clip, write_frames, write_image
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.video.options import VideoOptions
from vidmap_hloc.video.source import open_frames

FRAMES = panning_frames(3)


def left_hidden(columns, size=(96, 64)):
    mask = np.full(size[::-1], 255, np.uint8)
    mask[:, :columns] = 0
    return mask


def hidden_columns(source):
    return [None if f.mask is None else int((~f.mask).all(axis=0).sum()) for f in source]


@pytest.fixture
def clip(tmp_path):
    return write_clip(tmp_path / "clip.mp4", [np.rot90(f, -1) for f in FRAMES], rotation=90)


@pytest.mark.parametrize(
    ("name", "mask"),
    [
        ("mask.png", left_hidden(21)),
        ("mask.png", left_hidden(21) // 255),
        ("mask.png", left_hidden(21).astype(np.uint16)),
        ("mask.jpg", left_hidden(21)),
        ("mask.png", np.dstack([left_hidden(0)] * 3 + [left_hidden(21)])),
        ("mask.png", np.dstack([left_hidden(96)] * 3 + [~left_hidden(21)])),
    ],
)
def test_one_upright_mask_serves_all_frames(tmp_path, clip, name, mask):
    source = open_frames(clip, VideoOptions(), write_image(tmp_path / name, mask))

    assert hidden_columns(source) == [21, 21, 21]
    assert source.warnings == []


@pytest.mark.parametrize("name", ["a{}.png", "a{}.jpg.png", "{:06d}.png"])
def test_masks_follow_frame_names(tmp_path, name):
    frames = write_frames(tmp_path / "frames", FRAMES, "a{}.jpg")
    masks = write_frames(tmp_path / "masks", map(left_hidden, [5, 6, 7]), name)

    assert hidden_columns(open_frames(frames, VideoOptions(), masks)) == [5, 6, 7]


def test_missing_mask_is_reported(tmp_path, clip):
    masks = write_frames(tmp_path / "masks", map(left_hidden, [5, 6]))

    source = open_frames(clip, VideoOptions(start=0.02), masks)

    assert hidden_columns(source) == [6, None]
    assert source.warnings == ["Frames without a mask are used whole: 2."]


def test_mask_of_another_resolution_is_rescaled_and_errs_towards_hiding(tmp_path, clip):
    mask = write_image(tmp_path / "mask.png", left_hidden(21, (192, 128)))

    source = open_frames(clip, VideoOptions(), mask)

    assert hidden_columns(source) == [11, 11, 11]
    assert "192x128 were rescaled" in source.warnings[0]


@pytest.mark.parametrize(
    ("name", "mask", "given", "cause"),
    [
        ("m.png", left_hidden(5, (64, 96)), "m.png", "sideways"),
        ("m.png", left_hidden(5, (64, 64)), "m.png", "is 64x64 but the frames are 96x64"),
        ("m.png", left_hidden(96), "m.png", "hides everything"),
        ("m.png", left_hidden(5), "other.png", "does not exist"),
        ("masks/m.png", left_hidden(5), "masks", "Name them like 000000.png"),
        ("masks/000001.png", left_hidden(5, (64, 64)), "masks", "is 64x64"),
    ],
)
def test_unusable_masks_are_refused_when_opening(tmp_path, clip, name, mask, given, cause):
    write_image(tmp_path / name, mask)

    with pytest.raises(InputError, match=cause):
        open_frames(clip, VideoOptions(), tmp_path / given)
