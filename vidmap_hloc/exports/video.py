"""Pictures as an H.264 video."""

from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from vidmap_hloc.geometry.sizes import Size

_TIME_BASE = Fraction(1, 90_000)
_ENCODER_OPTIONS = {"crf": "18", "preset": "veryfast"}


def write_video(
    path: Path, frames: Iterable[tuple[float, np.ndarray]], size: Size, rate: float
) -> None:
    """Of times and RGB pictures, which are cut to `size`. Not every player shows an odd one."""
    # The prefix keeps FFmpeg from reading a colon in the name as a protocol.
    with av.open(f"file:{path}", "w") as container:
        stream = container.add_stream(
            "libx264", Fraction(rate).limit_denominator(1001) or 1, _ENCODER_OPTIONS
        )
        assert isinstance(stream, av.VideoStream)
        stream.width, stream.height = width, height = size
        stream.pix_fmt = "yuv444p" if width % 2 or height % 2 else "yuv420p"
        stream.codec_context.time_base = _TIME_BASE
        start, stamp = None, -1
        for time, rgb in frames:
            start = time if start is None else start
            stamp = max(stamp + 1, round((time - start) / _TIME_BASE))
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(rgb[:height, :width]), "rgb24")
            frame.pts, frame.time_base = stamp, _TIME_BASE
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
