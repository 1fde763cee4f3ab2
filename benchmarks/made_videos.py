"""Long and large videos, made cheaply from one rendered scene and kept in the work folder."""

import itertools
from pathlib import Path

import av

from harness import Sequence
from vidmap_hloc.formats.atomic import atomic_path
from vidmap_hloc.synthetic.rendering import write_sequence
from vidmap_hloc.synthetic.scenes import demo_room

FPS = 30


def rendered_room(work: Path, frames: int, size: tuple[int, int] = (640, 480)) -> Sequence:
    sequence = Sequence(work / "videos" / f"room_{frames}_of_{size[0]}x{size[1]}")
    if not sequence.video.exists():
        write_sequence(demo_room(frames, size), sequence.folder)
    return sequence


def back_and_forth(source: Sequence, work: Path, frames: int, size: tuple[int, int]) -> Sequence:
    """The source played forwards and backwards in turn, stretched to `size`."""
    width, height = size
    sequence = Sequence(work / "videos" / f"{source.name}_as_{frames}_of_{width}x{height}")
    if sequence.video.exists():
        return sequence
    with av.open(str(source.video)) as original:
        pictures = [frame.to_ndarray(format="yuv420p") for frame in original.decode(video=0)]
    with atomic_path(sequence.video) as path, av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", FPS, {"crf": "18", "preset": "superfast"})
        assert isinstance(stream, av.VideoStream)
        stream.width, stream.height, stream.pix_fmt = width, height, "yuv420p"
        for picture in itertools.islice(itertools.cycle(pictures + pictures[-2:0:-1]), frames):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, format="yuv420p")))
        container.mux(stream.encode())
    return sequence
