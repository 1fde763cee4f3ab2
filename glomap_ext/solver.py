"""What all least-squares problems share."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple


class LossKind(IntEnum):
    SQUARED = 0
    HUBER = 1
    SOFT_L1 = 2
    CAUCHY = 3


@dataclass(frozen=True)
class Loss:
    """A robust loss as Ceres defines it; `scale` is in whitened units."""

    kind: LossKind = LossKind.SQUARED
    scale: float = 1.0
    weight: float = 1.0


@dataclass(frozen=True)
class SolverOptions:
    max_iterations: int = 50
    # Stop when a step lowers the cost by less than this share of it.
    tolerance: float = 1e-5
    # The result is the same, bit for bit, on any number.
    threads: int = 1
    # Block products that a factorisation may take for each block of the system. Beyond that,
    # conjugate gradients take over, so that the time stays in proportion to the system's size.
    max_fill_work: float = 1000


class Summary(NamedTuple):
    # Costs are half the sum of the losses. The initial one is taken after refining the points.
    initial_cost: float
    final_cost: float
    iterations: int
    converged: bool
