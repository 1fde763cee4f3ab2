"""The mapper's findings as sentences, for `vidmap run`, `glomap vidmap_mapper` and hloc."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vidmap_hloc.scene.findings import Finding, Kind
from vidmap_hloc.support.listing import list_frames, list_some


@dataclass(frozen=True)
class Terms:
    """What things are called where the user came in."""

    frames: Callable[[np.ndarray], str]
    image: str
    falls_into: str
    parts: str
    first_part: str
    of_weak_poses: str
    give_camera: str


VIDEO_TERMS = Terms(
    frames=list_frames,
    image="keyframe",
    falls_into="The video falls into",
    parts="parts",
    first_part="trajectory.txt",
    of_weak_poses="a motion prior holds them",
    give_camera="give --camera",
)


def image_terms(names: Sequence[str]) -> Terms:
    return Terms(
        frames=lambda images: list_some([names[image] for image in images]),
        image="image",
        falls_into="The images fall into",
        parts="models",
        first_part="the first",
        of_weak_poses="these poses are uncertain",
        give_camera="give the camera and hold it",
    )


_SENTENCES = {
    Kind.SEVERAL_PARTS: (
        "{terms.falls_into} {0} {terms.parts} that nothing ties together; {terms.first_part} "
        "holds the longest, {frames}."
    ),
    Kind.UNPOSED: "No pose could be found for {frames}.",
    Kind.JOINED_BY_LOOP: (
        "Tracking breaks before {frames}, and only loop closure joins the pieces. Places that "
        "look alike could have misled it."
    ),
    Kind.WEAK: "Too few points are seen in {frames}; {terms.of_weak_poses}.",
    Kind.NO_PARALLAX: (
        "There is no parallax in {frames}, so only rotations are given, with no translation and "
        "no points."
    ),
    Kind.FOCAL_NOT_FIXED: (
        "The motion does not fix the focal length, which is held near its prior. Depths along "
        "the view may be stretched; {terms.give_camera} if you know the lens."
    ),
    Kind.ZOOM: (
        "The lens zooms between {0:.0f} and {1:.0f} px, so each {terms.image} has its own camera."
    ),
    Kind.NOT_METRIC: "The depth did not set the scale, so lengths are not in metres.",
}


def word_findings(findings: Sequence[Finding], terms: Terms) -> list[str]:
    return [
        _SENTENCES[found.kind].format(*found.values, frames=terms.frames(found.frames), terms=terms)
        for found in findings
    ]
