import cv2
import numpy as np
import pytest

from clips import panning_frames, texture, to_gray, write_clip, write_frames, write_image
from vidmap_hloc.video.auto_mask import find_fixed_regions
from vidmap_hloc.video.options import VideoOptions
from vidmap_hloc.video.source import open_frames

SIZE = (320, 240)


def walk(count=24):
    return panning_frames(count, SIZE, step=5)


def lettering(text, origin, scale=0.5):
    ink = np.zeros(SIZE[::-1], np.uint8)
    return cv2.putText(ink, text, origin, cv2.FONT_HERSHEY_SIMPLEX, scale, 255, 2) > 127


def with_watermark(frames, opacity=0.6):
    ink = lettering("ACME tv", (220, 30), 0.7)
    for frame in frames:
        frame[ink] = (1 - opacity) * frame[ink] + opacity * 255
    return ink


def with_timestamp(frames):
    inks = [lettering(f"2031-05-01 12:00:{7 * i % 60:02d}", (10, 228)) for i in range(len(frames))]
    for frame, ink in zip(frames, inks, strict=True):
        frame[ink] = 255
    return np.any(inks, axis=0)


def with_bonnet(frames):
    shape = np.zeros(SIZE[::-1], np.uint8)
    bonnet = cv2.ellipse(shape, (160, 250), (200, 55), 0, 0, 360, 1, -1) > 0
    for frame in frames:
        frame[bonnet] = 30 + frame[::-1][bonnet] // 10  # with a faint reflection
    return bonnet


def with_bars(frames):
    bars = np.pad(np.zeros((180, 320), bool), ((30, 30), (0, 0)), constant_values=True)
    for frame in frames:
        frame[bars] = 0
    return bars


def with_blurred_bars(frames):
    bars = np.pad(np.zeros((240, 136), bool), ((0, 0), (92, 92)), constant_values=True)
    for frame in frames:
        enlarged = cv2.resize(frame[70:170, 92:228], SIZE)
        frame[bars] = cv2.GaussianBlur(enlarged, (0, 0), 8)[bars]
    return bars


@pytest.mark.parametrize(
    ("add", "word"),
    [
        (with_watermark, "watermark"),
        (with_timestamp, "timestamp"),
        (with_bonnet, "bonnet"),
        (with_bars, "black or blurred bars"),
        (with_blurred_bars, "black or blurred bars"),
    ],
)
def test_fixed_region_is_masked_and_reported(tmp_path, add, word):
    frames = walk()
    region = add(frames)
    path = write_clip(tmp_path / "clip.mp4", frames, options={"crf": "23"})

    source = open_frames(path, VideoOptions())

    hidden = ~next(iter(source)).mask
    assert hidden[region].mean() > 0.99
    assert hidden[~region].mean() < 0.07
    assert len(source.warnings) == 1 and word in source.warnings[0]
    assert next(iter(open_frames(path, VideoOptions(auto_mask=False)))).mask is None


def test_automatic_and_given_masks_add_up(tmp_path):
    frames = walk(12)
    ink = with_watermark(frames)
    given = np.full(SIZE[::-1], 255, np.uint8)
    given[200:] = 0
    folder = write_frames(tmp_path / "frames", frames, "{}.bmp")

    source = open_frames(folder, VideoOptions(), write_image(tmp_path / "mask.png", given))

    mask = next(iter(source)).mask
    assert not mask[ink].any() and not mask[200:].any() and mask[60:200].all()


def still_camera():
    frames = [texture(SIZE) for _ in range(24)]
    with_watermark(frames)
    with_bars(frames)
    return frames


def still_camera_watching_a_crowd():
    frames = [texture(SIZE) for _ in range(24)]
    for frame, crowd in zip(frames, walk(), strict=True):
        frame[50:, 30:290] = crowd[50:, 30:290]
    return frames


def walk_then_rest():
    frames = walk(7)
    return frames + [frames[-1]] * 25


def drive(sky=180):
    """Ground that rushes past, below a fixed skyline and between fixed lane lines."""
    frames = walk()
    for frame in frames:
        frame[:120] = sky
        frame[105:120, 130:190] = texture((60, 15), seed=1)
        for x in (20, 300):
            cv2.line(frame, (160, 120), (x, 240), (255, 255, 255), 2)
    return frames


def low_horizon():
    frames = walk()
    for frame in frames:
        frame[:180] = 230
    return frames


@pytest.mark.parametrize(
    "scene", [walk, still_camera, still_camera_watching_a_crowd, walk_then_rest, drive, low_horizon]
)
def test_real_scene_is_never_masked(scene):
    assert find_fixed_regions([to_gray(frame) for frame in scene()]) == {}


def test_night_sky_is_not_a_black_bar():
    frames = walk()
    for index, frame in enumerate(frames):
        skyline = 60 + 25 * np.sin((np.arange(320) + 2 * index) / 30)
        frame[np.arange(240)[:, None] < skyline] = 3

    assert find_fixed_regions([to_gray(frame) for frame in frames]) == {}
