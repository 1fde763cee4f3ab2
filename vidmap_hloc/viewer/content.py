"""What a page shows. The scripts in assets/ read these fields by name."""

from dataclasses import dataclass, field

import numpy as np

from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.geometry.quaternions import from_matrices

BLUE, ORANGE, GREEN, PURPLE, YELLOW, PINK = PALETTE = (
    "#58b4ff",
    "#ffa040",
    "#4fdc9a",
    "#b89bff",
    "#f0dc5a",
    "#ff7eb6",
)


def _none(*shape: int) -> np.ndarray:
    return np.zeros((0, *shape), np.uint8)


@dataclass(frozen=True)
class Curve:
    """A line in space or in a plot. It breaks at NaN."""

    name: str
    color: str
    times: np.ndarray  # (N,)
    values: np.ndarray  # (N, 3) or (N,)


@dataclass(frozen=True)
class Lines:
    name: str
    color: str
    ends: np.ndarray  # (S, 2, 3)


@dataclass(frozen=True)
class Space:
    """What shares one frame and scale, with z up."""

    name: str
    unit: str
    paths: list[Curve]
    points: np.ndarray = field(default_factory=_none)  # (P, 3)
    colors: np.ndarray = field(default_factory=_none)  # (P, 3) uint8
    note: str = ""
    # (S, 2, 3) the lines of the first path that are doubtful.
    doubtful: np.ndarray = field(default_factory=_none)
    segments: list[Lines] = field(default_factory=list)  # if there are several


@dataclass(frozen=True)
class Steps:
    """The stops of the timeline."""

    times: np.ndarray  # (N,)
    frames: np.ndarray | None  # (N,) indices in the video; given if the steps are keyframes
    spaces: np.ndarray  # (N,) -1 where there is no pose
    centers: np.ndarray  # (N, 3)
    rotations: np.ndarray  # (N, 4) world-from-camera, xyzw
    half_views: np.ndarray  # (N, 2) half the width and the height, in focal lengths
    is_weak: np.ndarray  # (N,)
    inputs: np.ndarray | None = None  # (N,) into the page's, if there are several


@dataclass(frozen=True)
class Input:
    """One of several. They lie end to end on the timeline."""

    name: str
    first_frame: int  # what was added to its frame indices
    first_time: float  # and to its times


@dataclass(frozen=True)
class Picture:
    step: int
    jpeg: np.ndarray  # uint8
    # (M, 4) uint16: x and y, then those at the track's previous keyframe; 65535 is the far edge.
    tracks: np.ndarray
    is_loop: np.ndarray  # (M,)
    has_tint: bool  # over what was left out


@dataclass(frozen=True)
class Plot:
    title: str
    curves: list[Curve]
    note: str = ""  # shown if there are no curves


@dataclass(frozen=True)
class Table:
    title: str
    rows: list[list[str]]
    heading: list[str] | None = None
    bars: list[float] | None = None  # from 0 to 1, one for each row


@dataclass(frozen=True)
class Phrase:
    text: str
    frame: int | None = None  # that it links to


@dataclass(frozen=True)
class Page:
    title: str
    facts: dict[str, str]
    spaces: list[Space]
    steps: Steps
    plots: list[Plot]
    tables: list[Table]
    warnings: list[list[Phrase]]
    pictures: list[Picture] = field(default_factory=list)
    loops: np.ndarray = field(default_factory=_none)  # (L, 3): two steps, and 1 if accepted
    weak_spans: np.ndarray = field(default_factory=_none)  # (W, 2) first and last times
    doubtful_spans: np.ndarray = field(default_factory=_none)  # likewise
    inputs: list[Input] = field(default_factory=list)


def spread(count: int, limit: int) -> np.ndarray:
    """At most `limit` evenly spread indices, with the first and the last."""
    return np.linspace(0, count - 1, min(count, limit)).round().astype(int)


def quaternions(poses: Poses) -> np.ndarray:
    return from_matrices(poses.world_from_cam)
