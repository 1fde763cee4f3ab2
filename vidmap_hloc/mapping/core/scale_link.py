"""A link whose scale no points carry, and what the priors say of it."""

from dataclasses import dataclass, replace
from typing import NamedTuple


class Growth(NamedTuple):
    """How much larger the side after a link is than the side before."""

    log: float
    sigma: float


@dataclass(frozen=True)
class ScaleLink:
    """The lengths of two baselines, one on each side, have a known ratio."""

    before: tuple[int, int]  # images; the second is the last of its side
    after: tuple[int, int]  # the first is the first of its side
    log_ratio: float  # after over before
    sigma: float
    is_firm: bool  # two independent measures agree on it

    def renumbered(self, first: int) -> "ScaleLink":
        """With so many images before those of its video."""
        (a, b), (c, d) = self.before, self.after
        return replace(self, before=(a + first, b + first), after=(c + first, d + first))
