"""Opening a local video file safely, and listing its packets without decoding them."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import av
import numpy as np
from av.format import Flags
from av.stream import Disposition

from vidmap_hloc.formats import frame_limits as limits
from vidmap_hloc.geometry.sizes import size_text
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.listing import list_some

# Only formats that hold their own pictures. Playlists, concat scripts and image patterns
# would make FFmpeg open other files or URLs.
_SUFFIXES_BY_DEMUXER = {
    "mov": ".mp4 .mov .m4v .qt .3gp .3g2 .f4v .mj2 .ismv .lrv .lrf .insv .360",
    "matroska": ".mkv .webm",
    "avi": ".avi .divx",
    "mpegts": ".ts .mts .m2ts .m2t .tod",
    "mpeg": ".mpg .mpeg .mpe .m2p .vob .mod",
    "mpegvideo": ".m1v .m2v .mpv",
    "m4v": ".m4v",
    "h264": ".h264 .264 .avc",
    "hevc": ".h265 .265 .hevc",
    "ivf": ".ivf",
    "obu": ".obu",
    "flv": ".flv",
    "asf": ".wmv .asf",
    "ogg": ".ogv .ogg .ogm",
    "mxf": ".mxf",
    "dv": ".dv .dif",
    "nut": ".nut",
    "yuv4mpegpipe": ".y4m",
    "mjpeg": ".mjpeg .mjpg",
    "gif": ".gif",
    "apng": ".apng",
}
_DEMUXERS = ",".join(_SUFFIXES_BY_DEMUXER)
VIDEO_SUFFIXES = frozenset(" ".join(_SUFFIXES_BY_DEMUXER.values()).split())
# FFmpeg finds these streams anywhere in a file, also inside a container that it does not know.
# So a file must start as they do, or have a video's suffix.
_START_CODES = b"\0\0\1", b"\0\0\0\1", b"\xff\xd8\xff", b"\x12\0", b"--"
_SEARCHED_FOR = "mjpeg", "h264", "hevc", "mpegvideo", "m4v", "obu", "mpeg"
_RECORDINGS = {
    b"\x89MCAP": "an MCAP file",
    b"#ROSBAG": "a ROS bag",
    b"SQLite format": "an SQLite database, such as a ROS 2 bag",
    b"VisionRe": "a VRS file",
    b"\x89HDF": "an HDF5 file",
    b"PK\3\4": "a ZIP archive",
}
_TS_SYNC = 0x47
_DECODER_OPTIONS = {"max_pixels": str(limits.MAX_FRAME_PIXELS)}


@dataclass(frozen=True)
class PacketTable:
    """The packets of a video stream, in file order."""

    is_key: np.ndarray
    is_shown: np.ndarray  # an edit list hides the packets before a cut
    stamps: np.ndarray | None  # presentation times in stream units, if each names one frame
    is_truncated: bool


def check_container(path: Path) -> None:
    """Refuses by name what FFmpeg would not read, or would misread as one stream of pictures."""
    with path.open("rb") as file:
        head = file.read(16)
    kind = next((name for mark, name in _RECORDINGS.items() if head.startswith(mark)), None)
    if kind is None and path.suffix.lower() not in VIDEO_SUFFIXES:
        with open_video_stream(path) as stream:
            if stream.container.format.name in _SEARCHED_FOR and not head.startswith(_START_CODES):
                kind = f"a {path.suffix} file" if path.suffix else "of an unknown kind"
    if kind:
        raise InputError(
            f"{path} is {kind}: that container is not read. Save each camera's pictures as a "
            "video file, or as a folder of frames named by their times."
        )


@contextlib.contextmanager
def open_video_stream(path: Path, frame_threads: int | None = None) -> Iterator[av.VideoStream]:
    """The main video stream: not cover art, a thumbnail or a depth track.

    Frame threads report errors late and lose the good frames around a damaged one. With them, the
    decoder therefore conceals no damage. Without them it does, and alike on every machine.
    """
    try:
        container = av.open(
            f"file:{path.absolute()}",
            options=_DECODER_OPTIONS,
            container_options={"format_whitelist": _DEMUXERS, "protocol_whitelist": "file"},
            metadata_errors="ignore",
        )
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the file.") from None
    except av.FFmpegError:
        is_listed = not path.suffix or path.suffix.lower() in VIDEO_SUFFIXES
        cause = (
            "it is damaged, unfinished or not a video"
            if is_listed
            else f"{path.suffix} is not among the containers that are read"
        )
        raise InputError(
            f"Cannot decode {path}: {cause}. "
            "Give a video file or a folder of frames, not a playlist."
        ) from None
    with container:
        streams = [stream for stream in _moving_pictures(container) if stream.codec_context]
        if not streams:
            raise InputError(f"{path} has no video stream that can be decoded. Give a video file.")
        stream = max(streams, key=lambda stream: stream.width * stream.height)
        limits.check_not_too_large((stream.width, stream.height), path)
        limits.check_frame_count(stream.frames, path)
        decoder = stream.codec_context
        decoder.options, decoder.thread_type = dict(_DECODER_OPTIONS), "SLICE"
        # Slice threads turn off the concealment that later pictures build on.
        decoder.thread_count = 0 if decoder.codec.intra_only else 1
        if frame_threads:
            decoder.options["err_detect"] = "explode"
            decoder.thread_type, decoder.thread_count = "AUTO", frame_threads
        yield stream


def _moving_pictures(container: av.container.Container) -> list[av.VideoStream]:
    streams = container.streams.video
    return [stream for stream in streams if not stream.disposition & Disposition.attached_pic]


def unused_streams(used: av.VideoStream) -> list[str]:
    """A warning, if the file has other video streams."""

    def named(stream: av.VideoStream) -> str:
        size = size_text((stream.width, stream.height)) if stream.codec_context else "unknown codec"
        return f"{stream.index} ({size})"

    others = [named(own) for own in _moving_pictures(used.container) if own.index != used.index]
    return [
        f"Only video stream {named(used)} is used, not stream {list_some(others)}. "
        "To use another, copy it to a file of its own."
    ] * bool(others)


def states_rate(stream: av.VideoStream) -> bool:
    """A raw stream may not, and FFmpeg then makes one up."""
    is_raw = Flags.no_timestamps in Flags(stream.container.format.flags)
    return not is_raw or bool(stream.codec_context.framerate)


def read_packets(stream: av.stream.Stream) -> Iterator[av.Packet]:
    """The packets that hold data, up to the end or to where the file stops making sense."""
    assert isinstance(stream.container, av.container.InputContainer)
    # PyAV raises IndexError when damage makes a new stream appear.
    with contextlib.suppress(av.FFmpegError, IndexError):
        yield from (packet for packet in stream.container.demux(stream) if packet.size)


def scan_packets(path: Path) -> PacketTable:
    is_key, is_shown, stamps = [], [], []
    with open_video_stream(path) as stream:
        is_cut, end, last_byte = False, 0, 0
        for packet in read_packets(stream):
            is_key.append(packet.is_keyframe)
            is_shown.append(not packet.is_discard)
            stamps.append(packet.pts)
            is_cut = packet.is_corrupt
            last_byte = (packet.pos or 0) + packet.size
            end = max(end, (packet.pts or 0) + (packet.duration or 0))
            limits.check_frame_count(len(stamps), path)
        if stream.container.format.name == "yuv4mpegpipe":  # it drops a partial frame in silence
            is_cut = last_byte + len(b"FRAME\n") < path.stat().st_size
        is_exact = (
            _has_a_packet_per_frame(stream)
            and None not in stamps
            and len(set(stamps)) == len(stamps)
        )
        return PacketTable(
            is_key=np.array(is_key, dtype=bool),
            is_shown=np.array(is_shown, dtype=bool),
            stamps=np.array(stamps, dtype=np.int64) if is_exact else None,
            is_truncated=is_cut or _ends_early(stream, end) or _ends_in_packet(stream, path),
        )


def _has_a_packet_per_frame(stream: av.VideoStream) -> bool:
    container = stream.container.format.name.split(",")[0]
    if stream.codec_context.name == "vp8":  # its hidden reference frames are packets too
        return False
    if container == "avi":  # stores decoding times only
        return not stream.codec_context.has_b_frames
    return container in ("mov", "matroska")


def _ends_in_packet(stream: av.VideoStream, path: Path) -> bool:
    """A transport stream declares no length, but its packets have one size and start alike."""
    if stream.container.format.name != "mpegts":
        return False
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 1024))
        tail = file.read()
    # Of 192 bytes, a timecode comes first; of 204, the error correction comes last.
    starts = (tail[-188::-188], tail[-188::-192], tail[-204::-204])
    return all(set(own) != {_TS_SYNC} for own in starts)


def _ends_early(stream: av.VideoStream, end: int) -> bool:
    """Whether the packets stop well before the length that the header declares."""
    time_base = float(stream.time_base or 0)
    container = stream.container.format.name.split(",")[0]
    if container == "avi":
        declared = stream.frames * time_base
    elif container == "mov":
        declared = ((stream.start_time or 0) + (stream.duration or 0)) * time_base
    else:
        try:  # Matroska keeps each track's length in a tag
            hours, minutes, seconds = map(float, stream.metadata["DURATION"].split(":"))
        except (KeyError, ValueError):
            return False
        declared = 3600 * hours + 60 * minutes + seconds
    return declared - end * time_base > 3.5 / float(stream.average_rate or 30)
