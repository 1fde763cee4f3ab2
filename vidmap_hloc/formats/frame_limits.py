"""Bounds on input, set above any real footage and checked before allocating."""

from pathlib import Path

from vidmap_hloc.support.errors import InputError

MIN_FRAME_SIDE = 32
MAX_FRAME_SIDE = 16_384
MAX_FRAME_PIXELS = 2**27
MAX_FRAMES = 2_000_000
MAX_IMAGE_BYTES = 2**30

SIZE_LIMIT_TEXT = f"{MAX_FRAME_SIDE} pixels a side and {MAX_FRAME_PIXELS // 10**6} megapixels"


def check_not_too_large(size: tuple[int, int], path: Path) -> None:
    width, height = size
    if max(size) > MAX_FRAME_SIDE or width * height > MAX_FRAME_PIXELS:
        raise InputError(
            f"{path} is {width}x{height}, above the limit of {SIZE_LIMIT_TEXT}. Scale it down."
        )


def check_frame_size(size: tuple[int, int], path: Path) -> None:
    check_not_too_large(size, path)
    if min(size) < MIN_FRAME_SIDE:
        raise InputError(
            f"The frames of {path} are {size[0]}x{size[1]}, too small to track. "
            f"Use footage of at least {MIN_FRAME_SIDE} pixels a side."
        )


def check_frame_count(count: int, path: Path) -> None:
    if count > MAX_FRAMES:
        raise InputError(f"{path} has more than {MAX_FRAMES:,} frames. Split it into parts.")
