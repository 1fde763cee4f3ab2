"""Which models the front end uses, where they run and at what sizes (docs/models.md)."""

import re
from dataclasses import dataclass

from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.settings import option

DENSE_MATCHERS = ("romav2", "roma", "roma-indoor", "tiny-roma")
MATCHERS = ("patch", *DENSE_MATCHERS, "lightglue")
DEPTH_MODELS = ("none", "da3", "da3-nested")
RETRIEVALS = ("vlad", "megaloc", "dinov2")
FOCAL_MODELS = ("none", "geocalib")
MASK_MODELS = ("none", "rtdetr")
SEEDS = ("auto", "corners", "aliked")
DEVICES = ("auto", "cpu", "cuda", "mps")


@dataclass(frozen=True)
class ModelOptions:
    matcher: str = option("patch", "Finds points of one image in another.", choices=MATCHERS)
    depth: str = option(
        "none",
        f"Monocular depth: {', '.join(DEPTH_MODELS)}, or OWNER/NAME of a metric depth model "
        "for transformers.",
    )
    retrieval: str = option("vlad", "Proposes pairs for loop closure.", choices=RETRIEVALS)
    focal: str = option("none", "Gives the first guess of the focal.", choices=FOCAL_MODELS)
    masks: str = option(
        "none",
        f"Finds people, vehicles and animals: {', '.join(MASK_MODELS)}, or OWNER/NAME of an object "
        "detector for transformers.",
    )
    seeds: str = option(
        "auto", "Where tracks start; auto is aliked for lightglue, else corners.", choices=SEEDS
    )
    even_light: str = option(
        "auto",
        "Take the light out of the pictures for patches, corners and SIFT; auto does if it moves.",
        choices=("auto", "always", "never"),
    )
    device: str = option(
        "auto", "Where networks run; auto takes cuda, else mps, else cpu.", choices=DEVICES
    )
    weights_dir: str | None = option(None, "Read all weights from here, and download nothing.")
    coarse_size: int = option(
        560, "Side of a dense matcher's input for every frame.", minimum=64, maximum=2048
    )
    track_size: int = option(
        1200, "Long side of a dense matcher's input for keyframes.", minimum=64, maximum=4096
    )
    loop_size: int = option(
        800, "Long side of a dense matcher's input for loop closure.", minimum=64, maximum=4096
    )
    batch_size: int = option(
        3, "Pairs that a dense matcher takes at once; fewer need less memory.", minimum=1
    )
    keypoints: int = option(2000, "ALIKED keypoints in each keyframe.", minimum=50, maximum=20_000)
    depth_size: int = option(504, "Long side of a depth map.", minimum=56, maximum=2048)
    focal_views: int = option(
        30, "The most confident keyframes, to which GeoCalib fits one focal.", minimum=1
    )

    def __post_init__(self) -> None:
        for key, known in (("depth", DEPTH_MODELS), ("masks", MASK_MODELS)):
            name = getattr(self, key)
            if name not in known and not re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", name):
                raise InputError(
                    f"models.{key} must be one of {', '.join(known)}, or OWNER/NAME of a model "
                    f"for transformers, not {name!r}. For a folder of weights, add --weights-dir."
                )
        if self.matcher == "lightglue" and self.seeds == "corners":
            raise InputError("LightGlue matches only ALIKED keypoints. Use --seeds aliked.")

    @property
    def detector(self) -> str:
        """`seeds`, with auto resolved."""
        if self.seeds != "auto":
            return self.seeds
        return "aliked" if self.matcher == "lightglue" else "corners"
