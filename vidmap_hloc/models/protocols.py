"""What the front end asks of a model.

Coordinates are pixels of `Picture.gray`, with the first pixel's centre at (0, 0).
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np


class Picture(Protocol):
    """A frame of the video."""

    @property
    def index(self) -> int:
        """Its position in the video, which identifies it."""

    @property
    def gray(self) -> np.ndarray:
        """(H, W) uint8 at the working size."""

    @property
    def rgb(self) -> Callable[[], np.ndarray]:
        """Gives (H', W', 3) uint8 at full size; costly."""

    @property
    def mask(self) -> np.ndarray | None:
        """(H, W) bool, True where usable."""

    @property
    def is_panorama(self) -> bool:
        """Equirectangular: its sides join."""


@dataclass(frozen=True)
class MadePicture:
    """Implements `Picture`, for one that a model makes from a frame."""

    index: int
    gray: np.ndarray
    rgb: Callable[[], np.ndarray]
    mask: np.ndarray | None
    is_panorama: bool = False


@dataclass(frozen=True)
class Warp:
    """Where N points of one image lie in another, and how their surroundings are deformed."""

    points: np.ndarray  # (N, 2) float32
    affines: np.ndarray  # (N, 2, 2) float32

    @staticmethod
    def identity(points: np.ndarray) -> "Warp":
        return Warp(points, np.tile(np.eye(2, dtype=np.float32), (len(points), 1, 1)))

    def __getitem__(self, selection: np.ndarray) -> "Warp":
        return Warp(self.points[selection], self.affines[selection])


@dataclass(frozen=True)
class Matches(Warp):
    """A matcher's answer. A point that was not found has certainty 0 and a best guess."""

    covariances: np.ndarray  # (N, 2, 2) float32, of `points`
    certainty: np.ndarray  # (N,) from 0 to 1

    def covariances_with(self, of_sources: np.ndarray) -> np.ndarray:
        """Of `points`, if the source points had errors too."""
        # The copy is contiguous, which makes the product three times as fast.
        return self.affines @ of_sources @ self.affines.transpose(0, 2, 1).copy() + self.covariances


class Matcher(Protocol):
    """Says where points of one image lie in another, how surely, and with what covariance."""

    def view(self, picture: Picture) -> Any:
        """Whatever the matcher wants to keep of an image. The tracker holds a window of these."""

    def follow(
        self, keyframe: Any, previous: Any, current: Any, points: np.ndarray, before: Matches
    ) -> Matches:
        """The keyframe's `points` in `current`, given where they were in `previous`.

        Called for every frame, so it may trade precision for speed.
        """

    def match(self, source: Any, target: Any, points: np.ndarray, guess: Warp | None) -> Matches:
        """The source's `points` in the target, precisely. Loop closure has no `guess`."""


class Seeder(Protocol):
    def __call__(self, picture: Picture, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Up to `count` points (N, 2) that are worth tracking, and positive scores (N,)."""


class Retrieval(Protocol):
    def __call__(self, pictures: Sequence[Picture]) -> np.ndarray:
        """Unit descriptors (N, D), alike for the same place. `pictures` loads on access."""


@runtime_checkable
class BatchingMatcher(Protocol):
    """A matcher that is quicker when it knows the next pairs in advance."""

    def prepare(self, sources: Sequence[Any], target: Any) -> None:
        """`match` is about to be called for each of these sources with this target."""


@runtime_checkable
class WideMatcher(Protocol):
    """A matcher that can try harder than it does for loop closure."""

    def match_widely(self, source: Any, target: Any, points: np.ndarray) -> Matches:
        """As `match` without a guess, for a step that would else break the chain."""


@dataclass(frozen=True)
class DepthMap:
    metres: np.ndarray  # (h, w) z depth over the whole picture, at any size; 0 = unknown
    # If set, depth grows in proportion to the focal, and is right at this one (full-size pixels).
    focal: float | None = None


class DepthModel(Protocol):
    def __call__(self, picture: Picture) -> DepthMap: ...


class FocalModel(Protocol):
    def __call__(self, pictures: Iterable[Picture]) -> float | None:
        """One focal for all, in full-size pixels; None if they do not tell."""


class MaskModel(Protocol):
    def __call__(self, picture: Picture) -> np.ndarray:
        """(h, w) bool over the whole picture, at any size: True on what may move."""
