"""Options of the front end. Lengths in pixels are at the working size."""

from dataclasses import dataclass

from vidmap_hloc.support.settings import option


@dataclass(frozen=True)
class TrackingOptions:
    max_tracks: int = option(
        1000, "Tracks in each keyframe; bare regions get a few more.", minimum=50, maximum=10_000
    )
    max_guides: int = option(
        250, "Tracks that are also followed through the frames between keyframes.", minimum=50
    )
    max_motion: float = option(
        0.06, "A point has moved when it has crossed this share of the diagonal.", minimum=0.001
    )
    max_stretch: float = option(
        0.15, "A point has also moved when its patch has grown or shrunk by this.", minimum=0.01
    )
    max_changed: float = option(
        0.4, "A keyframe is due when this share of points has moved or gone.", minimum=0, maximum=1
    )
    max_interval: int = option(30, "Most frames from keyframe to keyframe.", minimum=1, maximum=300)
    max_gap: int = option(
        20, "Unmatched frames to wait through before a new shot starts.", minimum=0, maximum=100
    )
    stretch_frames: int = option(
        150, "At least so many frames are tracked as one piece of work; 0 for all.", minimum=0
    )
    multi_flow: bool = option(True, "Correct drift by matching straight to earlier keyframes.")
    hops: tuple[int, ...] = option(
        (2, 4, 8), "How many keyframes back to match, besides 1.", minimum=2, maximum=32
    )
    min_certainty: float = option(0.05, "A point is lost below this.", minimum=0, maximum=1)
    max_sigma: float = option(
        3.0,
        "A track ends when its uncertainty passes this many pixels; an edge, 0.4 times that.",
        minimum=0.1,
    )
    max_epipolar_error: float = option(
        0.0025, "A track ends this share of the diagonal from its epipolar line.", minimum=1e-4
    )
    second_pass: bool = option(True, "Where doubt remains, track again with the map in hand.")
    always_second_pass: bool = option(False, "Give the whole video a second pass, doubtful or not.")

    @property
    def window(self) -> int:
        """The number of keyframes that tracking looks back on."""
        return max(self.hops, default=1)


@dataclass(frozen=True)
class LoopOptions:
    enabled: bool = option(True, "Look for places that the camera sees again.")
    candidates: int = option(8, "Retrieved images to try for each query.", minimum=1, maximum=100)
    max_pairs: int = option(3, "Verified pairs to keep for each query.", minimum=1, maximum=20)
    min_matches: int = option(30, "Matches that a verified pair needs.", minimum=15)
    max_matches: int = option(
        250, "Keypoints of each image of a pair to look for.", minimum=20, maximum=2000
    )
