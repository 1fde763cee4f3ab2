"""Videos that are made for the benchmarks, and kept in the work folder."""

import itertools
from pathlib import Path

import av
import cv2
import numpy as np

from harness import Sequence
from vidmap_hloc.evaluation.rendering import write_sequence
from vidmap_hloc.evaluation.scenes import demo_room
from vidmap_hloc.formats.atomic import atomic_path

FPS = 30
_GRAIN = 4  # grey levels
# The quickest preset, but with the tools that make a camera's stream slow to decode.
_PHONE_ENCODING = {
    "b": "48M",
    "preset": "ultrafast",
    "x264-params": "cabac=1:deblock=0,0:8x8dct=1:keyint=30:sliced-threads=0",
}


def rendered_room(work: Path, frames: int, size: tuple[int, int] = (640, 480)) -> Sequence:
    sequence = Sequence(work / "videos" / f"room_{frames}_of_{size[0]}x{size[1]}")
    if not sequence.video.exists():
        write_sequence(demo_room(frames, size), sequence.folder)
    return sequence


def enlarged(source: Sequence, work: Path, frames: int, size: tuple[int, int]) -> Sequence:
    """The middle of the source, with grain, at a phone's bit rate. A short one turns round."""
    width, height = size
    sequence = Sequence(work / "videos" / f"{source.name}_as_{frames}_of_{width}x{height}")
    if sequence.video.exists():
        return sequence
    with av.open(str(source.video)) as original:
        pictures = [frame.to_ndarray(format="gray") for frame in original.decode(video=0)]
    shape = np.array(pictures[0].shape)
    top, left = np.rint((shape - min(shape / size[::-1]) * np.array(size[::-1])) / 2).astype(int)
    rng = np.random.default_rng(0)
    grain = rng.integers(0, 2 * _GRAIN, (2 * height, width), np.uint8)
    with atomic_path(sequence.video) as path, av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", FPS, _PHONE_ENCODING)
        assert isinstance(stream, av.VideoStream)
        stream.width, stream.height, stream.pix_fmt = width, height, "yuv420p"
        planes = np.full((3 * height // 2, width), 128, np.uint8)
        for picture in itertools.islice(itertools.cycle(pictures + pictures[-2:0:-1]), frames):
            large = cv2.resize(picture[top : shape[0] - top, left : shape[1] - left], size)
            planes[:height] = cv2.add(large, grain[rng.integers(height) :][:height])
            container.mux(stream.encode(av.VideoFrame.from_ndarray(planes, format="yuv420p")))
        container.mux(stream.encode())
    return sequence
