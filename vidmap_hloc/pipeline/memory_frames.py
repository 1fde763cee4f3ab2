"""Pictures in memory become a folder of frames, which exports and later runs can read again."""

import itertools
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vidmap_hloc.formats import output_names
from vidmap_hloc.formats.atomic import write_text
from vidmap_hloc.formats.frame_limits import check_frame_size
from vidmap_hloc.formats.output_folder import claim_output
from vidmap_hloc.formats.png import write_png
from vidmap_hloc.geometry.sizes import size_of, size_text
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.threads import parallel_map

_FRAMES, _TIMES = "frames", "frame_times.txt"
_MIN_FRAMES = 2


def stored_input(
    video: Any, times: ArrayLike | None, output: Path, threads: int
) -> tuple[list[Path], Path | None]:
    """The paths of the inputs, and that of the `times`."""
    if not isinstance(video, Iterable | PathLike):
        raise InputError(f"The video is a {type(video).__name__}. Give a path, or pictures.")
    rest = iter([video] if isinstance(video, str | PathLike) else video)
    first = list(itertools.islice(rest, 1))
    if first and not isinstance(first[0], str | PathLike):
        _store(itertools.chain(first, rest), times, output, threads)
        return [output / _FRAMES], None if times is None else output / _TIMES
    if times is not None:
        raise InputError("`times` is for pictures in memory. For a folder, give `timestamps`.")
    return [*map(Path, first), *map(Path, rest)], None


def _store(pictures: Iterable[Any], times: ArrayLike | None, output: Path, threads: int) -> None:
    seconds = None if times is None else _checked_times(times)
    with claim_output(output, output_names.of_frames_in_memory()) as claimed:
        (folder := claimed.new / _FRAMES).mkdir()

        def write(numbered: tuple[int, np.ndarray]) -> None:
            write_png(folder / f"{numbered[0]:06d}.png", numbered[1])

        count = len([*parallel_map(write, enumerate(_checked(pictures)), threads, ahead=1)])
        if count < _MIN_FRAMES:
            raise InputError("One picture is not enough. Give the frames of a video.")
        if seconds is not None:
            if len(seconds) != count:
                raise InputError(f"There are {len(seconds)} times for {count} pictures.")
            lines = (f"{time:.9f}\n" for time in seconds)
            write_text(claimed.new / _TIMES, "time [s]\n" + "".join(lines))
        claimed.publish()


def _checked_times(times: ArrayLike) -> np.ndarray:
    try:
        seconds = np.asarray(times, float)
    except (TypeError, ValueError):
        seconds = np.full(1, np.nan)
    if seconds.ndim != 1 or not np.isfinite(seconds).all() or (np.diff(seconds) <= 0).any():
        raise InputError("The times must be seconds that rise, one for each picture.")
    return seconds


def _checked(pictures: Iterable[Any]) -> Iterable[np.ndarray]:
    """Copies, because a decoder may fill one buffer again and again."""
    size = None
    for index, picture in enumerate(map(np.array, pictures)):
        is_rgb = picture.ndim == 3 and picture.shape[2] == 3
        # The rows of one colour picture would pass for narrow grey ones.
        if not (is_rgb or (picture.ndim == 2 and picture.shape[1] > 4)):
            raise InputError(
                f"Picture {index} has the shape {picture.shape}. "
                "Give an array (N, H, W, 3), or pictures (H, W, 3) or (H, W)."
            )
        if picture.dtype != np.uint8:
            raise InputError(f"Picture {index} is {picture.dtype}. Give uint8, from 0 to 255.")
        if size is None:
            check_frame_size(size := size_of(picture), Path(f"Picture {index}"))
        if size_of(picture) != size:
            raise InputError(
                f"Picture {index} is {size_text(size_of(picture))}, but the first is "
                f"{size_text(size)}. Give pictures of one size."
            )
        yield picture
