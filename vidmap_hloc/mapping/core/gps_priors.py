"""The positions that GPS gives to some images of a part, and how their errors hang together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

GPS_LOSS_SCALE = 3.0  # sigmas


@dataclass(frozen=True)
class Knots:
    """Each stands for the fixes of a moment. Errors drift, as a Gauss-Markov process does."""

    images: np.ndarray  # (K,) ascending
    positions: np.ndarray  # (K, 3) metres east, north and up
    intervals: np.ndarray  # (K,) seconds since the knot before; infinite for a video's first
    stated: np.ndarray  # (K, 3) sigmas, as the receiver gives them or as is usual
    has_heights: np.ndarray  # (K,)

    @staticmethod
    def joined(pieces: Sequence["Knots"]) -> "Knots":
        columns = zip(*(vars(piece).values() for piece in pieces), strict=True)
        return Knots(*map(np.concatenate, columns))


@dataclass(frozen=True)
class Drift:
    """Each knot's error is a share of the one before, and something new."""

    shares: np.ndarray  # (K,)
    sigmas: np.ndarray  # (K, 3) of what is new

    @staticmethod
    def of(knots: Knots, seconds: float) -> "Drift":
        """Of the stated size, and forgetting itself in so many seconds."""
        shares = np.exp(-knots.intervals / seconds)
        return Drift(shares, knots.stated * np.sqrt(1 - shares**2)[:, None])

    def times(self, factors: np.ndarray) -> "Drift":
        return Drift(self.shares, self.sigmas * factors)

    def whiten(self, errors: np.ndarray) -> np.ndarray:
        """(..., K, 3)."""
        return (errors - self.shares[:, None] * np.roll(errors, 1, axis=-2)) / self.sigmas


@dataclass(frozen=True)
class GpsPriors:
    root: int  # of its part
    knots: Knots
    step: float = 0.0  # metres to which its coordinates were rounded, if that matters
    # If it holds the part in the solves. The part's axes and origin are then those of the knots.
    drift: Drift | None = None
    metres: float = 1.0  # in the part's unit
    # Positions along a line do not fix the roll about it, so the root holds this camera axis.
    held_axis: int | None = None
