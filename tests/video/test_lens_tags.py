import struct

import numpy as np
import pytest
from PIL import ExifTags, Image
from PIL.TiffImagePlugin import IFDRational

from clips import box, panning_frames, with_box, with_spherical_tag, write_clip
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.video.options import VideoOptions
from vidmap_hloc.video.source import open_frames

FRAMES = panning_frames(3, (192, 128))
Tag = ExifTags.Base


def opened(path):
    return open_frames(path, VideoOptions())


@pytest.mark.parametrize(
    ("shot", "more", "focal"),
    [
        ((1920, 1280), {}, 128),
        ((1280, 1920), {}, 128),
        ((1920, 1280), {Tag.FocalLengthIn35mmFilm: 24}, 128),
        ((1920, 1080), {}, None),  # cropped
        ((192, 128), {}, None),  # the editor put in the new size
        ((), {}, None),
    ],
)
def test_the_focal_of_a_shrunken_photo_is_right_or_absent(tmp_path, shot, more, focal):
    exif = Image.Exif()
    exif.get_ifd(ExifTags.IFD.Exif).update(
        {
            Tag.FocalLength: IFDRational(24),
            Tag.FocalPlaneXResolution: IFDRational(1920 * 254, 360),
            Tag.FocalPlaneResolutionUnit: 2,
            **dict(zip([Tag.ExifImageWidth, Tag.ExifImageHeight], shot, strict=False)),
            **more,
        }
    )
    Image.fromarray(FRAMES[0]).save(tmp_path / "a.jpg", exif=exif)

    assert opened(tmp_path).tagged_focal == (focal and pytest.approx(focal, rel=0.01))


@pytest.mark.parametrize(
    ("version", "kind", "value"),
    [(b"", 1, b"26"), (b"", 21, b"\0\x1a"), (bytes(4), 23, struct.pack(">f", 26))],
)
def test_apples_focal_is_read_from_the_track(tmp_path, version, kind, value):
    names = b"camera.lens_model", b"camera.focal_length.35mm_equivalent"
    keys = [box(b"mdta", b"com.apple.quicktime." + name) for name in names]
    items = [
        box(struct.pack(">I", number), box(b"data", struct.pack(">II", own, 0), content))
        for number, own, content in [(1, 1, b"back camera 5.1mm"), (2, kind, value)]
    ]
    children = (
        box(b"hdlr", bytes(8), b"mdta", bytes(14)),
        box(b"keys", struct.pack(">II", 0, 2), *keys),
        box(b"ilst", *items),
    )
    path = with_box(write_clip(tmp_path / "a.mov", FRAMES), box(b"meta", version, *children))

    assert opened(path).tagged_focal == pytest.approx(26 * np.hypot(192, 128) / np.hypot(36, 24))


def with_spherical_v1(path, full_size):
    fields = {"Spherical": "true", "Stitched": "true", "StitchingSoftware": "none"}
    fields["ProjectionType"] = "equirectangular"
    for of, (width, height) in ("CroppedAreaImage", (192, 128)), ("FullPano", full_size):
        fields |= {f"{of}WidthPixels": width, f"{of}HeightPixels": height}
    xml = "".join(f"<GSpherical:{key}>{value}</GSpherical:{key}>" for key, value in fields.items())
    uuid = bytes.fromhex("ffcc8263f8554a938814587a02521fdd")
    return with_box(path, box(b"uuid", uuid, xml.encode()))


def test_a_part_of_a_sphere_is_refused(tmp_path):
    clips = [write_clip(tmp_path / f"{k}.mp4", FRAMES) for k in range(4)]

    assert opened(with_spherical_v1(clips[0], (192, 128))).is_panorama
    for path in (
        with_spherical_v1(clips[1], (256, 128)),
        with_spherical_v1(clips[2], (192, 160)),
        with_spherical_tag(clips[3], b"equi", (0, 0, 0.25, 0.25)),
    ):
        with pytest.raises(InputError, match="a part of a sphere"):
            opened(path)
