"""From packets to pictures, with damage noted and not raised."""

import itertools
from collections.abc import Iterable, Iterator
from fractions import Fraction

import av
import av.filter


def decode(
    stream: av.VideoStream, packets: Iterable[av.Packet], errors: list[av.FFmpegError]
) -> Iterator[av.VideoFrame]:
    """Decode and then drain, carrying on past damaged packets."""
    for packet in itertools.chain(packets, [None]):
        try:
            yield from stream.codec_context.decode(packet)
        except av.FFmpegError as error:
            errors.append(error.with_traceback(None))


def after_lead_in(
    packets: Iterator[av.Packet], count: int, errors: list[av.FFmpegError]
) -> Iterator[av.Packet]:
    """All the packets. The errors of the first `count` are forgotten."""
    yield from itertools.islice(packets, count)
    errors.clear()
    yield from packets


def copied(pictures: Iterable[av.VideoFrame]) -> Iterator[av.VideoFrame]:
    """The pictures in buffers of their own.

    Where data is lost, a picture shows what the decoder's buffer held before. Which buffer that is
    must not depend on when other threads let go of earlier pictures.
    """
    graph = None
    for picture in pictures:
        if graph is None:
            graph = av.filter.Graph()
            graph.threads = 1
            source = graph.add_buffer(
                None, picture.width, picture.height, picture.format, time_base=Fraction(1)
            )
            graph.link_nodes(source, graph.add("buffersink")).configure()
        # FFmpeg copies only a picture that is shared, so the graph holds it meanwhile.
        graph.vpush(picture)
        picture.make_writable()
        graph.vpull()
        yield picture
