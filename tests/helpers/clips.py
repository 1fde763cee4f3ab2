"""Small clips and frame folders that tests build for themselves."""

import os
import struct
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np
from PIL import ExifTags, Image

_CODEC_OPTIONS = {
    "libx264": {"crf": "10", "preset": "veryfast", "x264-params": "cpu-independent=1"},
    "libx265": {"crf": "10", "preset": "ultrafast", "x265-params": "log-level=none:pools=1"},
    "libvpx-vp9": {"crf": "10", "cpu-used": "8", "deadline": "realtime"},
    "libsvtav1": {"crf": "10", "preset": "11", "svtav1-params": "lp=1"},
}


def texture(size, seed=0, grain=6):
    """A colourful RGB image of (width, height), with blobs about `grain` pixels wide."""
    rng = np.random.default_rng(seed)
    shape = size[1] // grain + 2, size[0] // grain + 2
    coarse = rng.uniform(50, 200, (*shape, 1)) + rng.uniform(-20, 20, (*shape, 3))
    return cv2.resize(coarse, size, interpolation=cv2.INTER_CUBIC).clip(0, 255).astype(np.uint8)


def panning_frames(count=8, size=(96, 64), step=3, seed=0):
    """RGB frames of a window that slides diagonally over a texture, `step` pixels a frame."""
    width, height = size
    scene = texture((width + count * step, height + count * step), seed)
    corners = [(i * step, i * step // 2) for i in range(count)]
    return [scene[y : y + height, x : x + width].copy() for x, y in corners]


def to_gray(rgb):
    return cv2.cvtColor(np.ascontiguousarray(rgb), cv2.COLOR_RGB2GRAY)


def write_clip(
    path,
    frames,
    *,
    fps=30,
    times=None,
    codec="libx264",
    pix_fmt="yuv420p",
    options=None,
    rotation=0,
    mirrored=False,
    pixel_aspect=None,
    transfer=None,
    audio=False,
    container_options=None,
):
    """Encode uint8 or uint16 RGB frames as they are to be stored.

    `rotation` tags the clip to be shown turned by that many degrees counter-clockwise.
    `times` are in seconds; `transfer` is an H.273 number.
    """
    time_base = Fraction(1, fps) if times is None else Fraction(1, 1000)
    stamps = range(len(frames)) if times is None else [round(1000 * time) for time in times]
    with av.open(f"file:{path}", "w", container_options=container_options or {}) as container:
        sound = container.add_stream("aac", rate=8000) if audio else None
        options = _CODEC_OPTIONS.get(codec, {}) | (options or {})
        stream = container.add_stream(codec, rate=fps, options=options)
        stream.height, stream.width = frames[0].shape[:2]
        stream.pix_fmt = pix_fmt
        encoder = stream.codec_context
        encoder.time_base = time_base
        encoder.thread_count = 1
        if codec not in _CODEC_OPTIONS:
            encoder.qmin = encoder.qmax = 2
        if rotation or mirrored:
            stream.set_display_rotation(rotation, hflip=mirrored)
        if pixel_aspect:
            encoder.sample_aspect_ratio = pixel_aspect
        if transfer:
            encoder.color_trc = transfer
            encoder.colorspace = encoder.color_primaries = 9  # BT.2020, as HDR cameras tag it
        for stamp, image in zip(stamps, frames, strict=True):
            layout = "rgb24" if image.dtype == np.uint8 else "rgb48le"
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(image), format=layout)
            frame.pts, frame.time_base = stamp, time_base
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
        if sound:
            silence = av.AudioFrame.from_ndarray(np.zeros((1, 16000), np.float32), "fltp", "mono")
            silence.sample_rate, silence.pts = 8000, 0
            container.mux(sound.encode(silence) + sound.encode())
    if codec == "libsvtav1" and hasattr(os, "sched_setscheduler"):
        # Under root it makes its caller a real-time thread, whose workers would starve all else.
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
    return Path(path)


def packet_spans(path):
    """(Offset, length) in the file of each video packet."""
    with av.open(str(path)) as container:
        return [(packet.pos, packet.size) for packet in container.demux(video=0) if packet.size]


def box(kind, *content):
    return struct.pack(">I", 8 + sum(map(len, content))) + kind + b"".join(content)


def with_box(path, added, parents=(b"moov", b"trak")):
    """Adds a box inside those parents, in an MP4 whose index comes last."""
    data = bytearray(path.read_bytes())
    start = data.rindex(b"moov") - 4
    for kind in parents:
        start = data.index(kind, start) - 4
        (size,) = struct.unpack_from(">I", data, start)
        struct.pack_into(">I", data, start, size + len(added))
    path.write_bytes(data[: start + size] + added + data[start + size :])
    return path


def with_spherical_tag(path, projection, bounds=(0, 0, 0, 0)):
    """Google's Spherical Video V2. `bounds` are the shares that are cut off at each side."""
    cut = struct.pack(">5I", 0, *(int(share * 2**32) for share in bounds))
    layout = box(b"proj", box(b"prhd", bytes(16)), box(projection, cut))
    parents = b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"
    return with_box(path, box(b"sv3d", box(b"svhd", bytes(5)), layout), parents)


def write_image(path, image, exif_orientation=None):
    """Save a grey, RGB or RGBA image; the orientation tag needs a JPEG."""
    path = Path(path)
    if image.ndim == 3:
        image = image[..., [2, 1, 0, 3][: image.shape[2]]]
    data = cv2.imencode(path.suffix.lower(), np.ascontiguousarray(image))[1].tobytes()
    if exif_orientation:
        tiff = struct.pack("<2sHIHHHIII", b"II", 42, 8, 1, 0x112, 3, 1, exif_orientation, 0)
        segment = b"\xff\xe1" + struct.pack(">H", len(tiff) + 8) + b"Exif\0\0" + tiff
        data = data[:2] + segment + data[2:]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    return path


def write_frames(folder, frames, name="{:06d}.png", exif_orientation=None):
    for index, image in enumerate(frames):
        write_image(Path(folder) / name.format(index), image, exif_orientation)
    return Path(folder)


def write_photos(folder, frames, dates, names=None):
    """JPEG files with EXIF's time of exposure, to the millisecond unless it is a whole second."""
    folder.mkdir(exist_ok=True)
    for index, (image, date) in enumerate(zip(frames, dates, strict=True)):
        exif = Image.Exif()
        tags = exif.get_ifd(ExifTags.IFD.Exif)
        tags[ExifTags.Base.DateTimeOriginal] = f"{date:%Y:%m:%d %H:%M:%S}"
        if date.microsecond:
            tags[ExifTags.Base.SubsecTimeOriginal] = f"{date:%f}"[:3]
        name = names[index] if names else f"{index:04d}.jpg"
        Image.fromarray(image).save(folder / name, exif=exif, quality=95)
    return folder
