"""The formats on offer. Apart from their writers, so that `--help` imports none of them."""

from typing import Literal, NamedTuple

UpAxis = Literal["+z", "+y", "-y"]


class Kind(NamedTuple):
    help: str
    up: UpAxis | None  # what the reading tools take for up; None if the axes stay
    is_folder: bool = False
    suffixes: tuple[str, ...] = ()  # if any, the output must have one
    takes_every: bool = True
    has_pictures: bool = False  # and so holds only some frames by default
    for_training: bool = False  # one wrong pose spoils the result, so doubtful frames stay out
    is_of_one_input: bool = False
    is_geographic: bool = False
    takes_dense: bool = False


KINDS = {
    "nerfstudio": Kind(
        "transforms.json, images and points",
        "+z",
        is_folder=True,
        has_pictures=True,
        for_training=True,
        takes_dense=True,
    ),
    "colmap": Kind(
        "undistorted, for Gaussian splatting",
        "-y",
        is_folder=True,
        has_pictures=True,
        for_training=True,
        takes_dense=True,
    ),
    "ply": Kind("the coloured points", "+z", takes_every=False, takes_dense=True),
    "npz": Kind("the arrays of vidmap_hloc.load", None, suffixes=(".npz",), is_of_one_input=True),
    "vipe": Kind("ViPE's layout", None, is_folder=True, is_of_one_input=True, takes_dense=True),
    "tum": Kind("a timed pose for each frame", "+z", is_of_one_input=True),
    "kitti": Kind("a 3x4 matrix for each frame", "-y", is_of_one_input=True),
    "gltf": Kind("an animated camera and the points", "+y", suffixes=(".glb", ".gltf")),
    "rerun": Kind("a recording for the Rerun viewer", "+z", suffixes=(".rrd",), has_pictures=True),
    "overlay": Kind(
        "the video with the points drawn on",
        None,
        suffixes=(".mp4", ".mkv", ".mov"),
        is_of_one_input=True,
    ),
    "gpx": Kind("the path on the earth", None, suffixes=(".gpx",), is_geographic=True),
    "geojson": Kind("the same", None, suffixes=(".geojson", ".json"), is_geographic=True),
    "database": Kind("the tracks as a COLMAP database", None, takes_every=False),
}
