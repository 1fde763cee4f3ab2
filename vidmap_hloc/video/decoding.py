"""From packets to pictures, with damage noted and not raised."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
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


def combed_share(pictures: Sequence[av.VideoFrame]) -> float:
    """Of consecutive pictures, the share that FFmpeg's `idet` finds interlaced."""
    if len({(own.width, own.height, own.format.name) for own in pictures}) != 1:
        return 0.0
    # With its default threshold, a camera that barely moves passes for interlaced.
    graph = _filter_graph(pictures[0], ("idet", "intl_thres=1.3"))
    for picture in *pictures, None:
        graph.vpush(picture)
    kinds = [graph.vpull().metadata["lavfi.idet.single.current_frame"] for _ in pictures]
    return (kinds.count("tff") + kinds.count("bff")) / len(kinds)


def _filter_graph(like: av.VideoFrame, *filters: tuple[str, str]) -> av.filter.Graph:
    graph = av.filter.Graph()
    graph.threads = 1
    source = graph.add_buffer(None, like.width, like.height, like.format, time_base=Fraction(1))
    between = [graph.add(*own) for own in filters]
    graph.link_nodes(source, *between, graph.add("buffersink")).configure()
    return graph


def copied(pictures: Iterable[av.VideoFrame]) -> Iterator[av.VideoFrame]:
    """The pictures in buffers of their own.

    Where data is lost, a picture shows what the decoder's buffer held before. Which buffer that is
    must not depend on when other threads let go of earlier pictures.
    """
    graph = None
    for picture in pictures:
        graph = graph or _filter_graph(picture)
        # FFmpeg copies only a picture that is shared, so the graph holds it meanwhile.
        graph.vpush(picture)
        picture.make_writable()
        graph.vpull()
        yield picture
