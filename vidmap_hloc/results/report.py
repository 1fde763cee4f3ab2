"""report.json."""

import json
import math
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vidmap_hloc.formats.atomic import write_text
from vidmap_hloc.formats.run_folder import REPORT_VERSIONS
from vidmap_hloc.support.listing import frames_in

if TYPE_CHECKING:
    from vidmap_hloc.results.arrays import Run


@dataclass(frozen=True)
class Report:
    """The content of report.json. Unless stated otherwise it is about the first part.

    Of several inputs, the lens is the first one's, and frames are numbered on from one to the next.
    """

    input: str  # absolute, so that exports find it
    video_options: dict[str, object]  # with which it was read
    frames: int  # read from the input
    posed: int
    keyframes: int
    points: int
    focal: float  # pixels; with a zoom, the median
    camera: dict[str, object]
    readout: float  # seconds; 0 for a global shutter
    metric: bool
    parallax: bool
    reprojection_error: float  # mean, in pixels
    parts: list[dict[str, object]]  # all of them
    weak_frames: list[int]  # of all parts
    loops: dict[str, int]  # of all parts
    keyframes_without_depth: int | None
    keypoints_in_depth_holes: int | None
    warnings: list[str]
    seconds: dict[str, float]
    trusted: int  # frames that are neither doubtful nor weak
    doubtful: list[dict[str, Any]]  # of all parts
    segments: list[dict[str, Any]]  # of all parts; each is right in itself
    focal_sigma: float  # of the log focal
    stretch: list[float]  # of the picture's sides; zeros if there is none
    up: list[float] | None = None  # a unit vector, if a sensor gives it
    up_sigma: float | None = None  # degrees
    scale_sigma: float | None = None  # of the log of the unit, if sensors made it metres
    sensors: list[str] = field(default_factory=list)  # those that were used
    has_coordinates: bool = False  # georeference.json was written, for any part
    depth_scale: float | None = None  # units a metre in the depth maps that were given
    # A folder's files in frame order, with their times; None if its names and a rate give them.
    frame_files: dict[str, float] | None = None
    # A folder's sideways pictures, by the quarter turns anticlockwise that the model gives them.
    turned: list[dict[str, Any]] = field(default_factory=list)
    frame_order: list[int] | None = None  # in which they were tracked, if that is not their own
    read_by_columns: bool | None = None  # a rolling shutter's direction
    moving_share: float | None = None  # of the keypoints, which were left out as movers
    # Medians over the trusted frames, if there are any. The second is in degrees.
    position_sigma: float | None = None
    orientation_sigma: float | None = None
    inputs: list[dict[str, Any]] = field(default_factory=list)  # of each, if there are several
    folder: Path = field(default=Path(), compare=False)  # that holds the run; not in the file

    @staticmethod
    def of(content: dict[str, Any], folder: Path) -> "Report":
        """From the file's content. The first release had no verdict."""
        sound = set(frames_in(content["parts"][0]["frames"]).tolist()) - {*content["weak_frames"]}
        unjudged = {"trusted": len(sound), "doubtful": [], "focal_sigma": math.nan}
        known: dict[str, Any] = {**unjudged, "segments": [], "stretch": [0.0, 0.0], **content}
        known["folder"] = folder
        return Report(**{own.name: known[own.name] for own in fields(Report) if own.name in known})

    def load(self, part: int = 0, input: str | None = None) -> "Run":
        """The run as arrays; see `vidmap_hloc.load`."""
        from vidmap_hloc.results.arrays import load

        return load(self.folder, part, input)

    def write(self, path: Path) -> None:
        content = {"format_version": REPORT_VERSIONS[bool(self.inputs)], **asdict(self)}
        del content["folder"]
        if not self.inputs:
            del content["inputs"]
        write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")
