"""Problems of cameras and points: global positioning, bundle adjustment, triangulation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from glomap_ext.cameras import LENS_BLOCKS, LensParameter
from glomap_ext.native import native
from glomap_ext.solver import Loss, SolverOptions, Summary


class ImageParameter(IntEnum):
    """The camera block. Rotation steps are applied on the left of `cam_from_world`."""

    CENTER_X = 0
    CENTER_Y = 1
    CENTER_Z = 2
    LOG_DEPTH_SCALE = 3
    ROTATION_X = 4
    ROTATION_Y = 5
    ROTATION_Z = 6
    LOG_ZOOM = 7


def free_mask(*parameters: int) -> int:
    """The entry of `Problem.free_images` or `free_lenses` that frees these parameters."""
    return sum(1 << parameter for parameter in set(parameters))


FREE_CENTER = free_mask(ImageParameter.CENTER_X, ImageParameter.CENTER_Y, ImageParameter.CENTER_Z)
FREE_ROTATION = free_mask(
    ImageParameter.ROTATION_X, ImageParameter.ROTATION_Y, ImageParameter.ROTATION_Z
)
FREE_POSE = FREE_CENTER | FREE_ROTATION
FREE_DEPTH_SCALE = free_mask(ImageParameter.LOG_DEPTH_SCALE)
FREE_ZOOM = free_mask(ImageParameter.LOG_ZOOM)


@dataclass(frozen=True)
class Mounts:
    """Rigs. The images of a frame share its pose, each through the mount of its lens.

    A solve takes a frame's pose from its first image. Holding any of its images holds it.
    """

    frames: np.ndarray  # (N,) for each image, the first one of its frame
    cam_from_rig: np.ndarray  # (L, 3, 3)
    centers: np.ndarray  # (L, 3) in the rig's frame
    plays: np.ndarray  # (N, 3) by which each image but a frame's first has turned on its mount


@dataclass(frozen=True)
class State:
    """The unknowns of N images, L lenses and P points.

    The cameras' are nodes of up to eight: the images, the blocks of each lens, and any shifts,
    mounts and extras.
    """

    cam_from_world: np.ndarray  # (N, 3, 3)
    centers: np.ndarray  # (N, 3)
    log_depth_scales: np.ndarray  # (N,) multiply an image's depth priors
    log_zooms: np.ndarray  # (N,) multiply the focal of an image's lens
    lens_indices: np.ndarray  # (N,)
    lenses: np.ndarray  # (L, LENS_SIZE) see `LensParameter`
    families: np.ndarray  # (L,)
    points: np.ndarray  # (P, 3)
    shifts: np.ndarray | None = None  # (N, 2) add to the principal point of an image's lens
    mounts: Mounts | None = None
    extras: np.ndarray | None = None  # (E, 8) unknowns that only `Factors` depend on

    def updated(self, fields: dict[str, Any]) -> "State":
        """With the fields that the native code returns."""
        if self.mounts is not None:
            fields["mounts"] = Mounts(self.mounts.frames, *fields["mounts"])
        return replace(self, **fields)

    def node_values(self) -> np.ndarray:
        """(nodes, 8), with NaN where a node has a rotation or no parameter."""
        count = len(self.centers)
        values = np.full((self.first_extra_node, 8), np.nan)
        values[:count, :3], values[:count, ImageParameter.LOG_ZOOM] = self.centers, self.log_zooms
        values[:count, ImageParameter.LOG_DEPTH_SCALE] = self.log_depth_scales
        values[count : count + LENS_BLOCKS * len(self.lenses)] = self.lenses.reshape(-1, 8)
        if self.shifts is not None:
            values[self.shift_nodes(), :2] = self.shifts
        if self.mounts is not None:
            values[self.mount_nodes(), :3] = self.mounts.centers
        return values if self.extras is None else np.vstack([values, self.extras])

    @property
    def first_extra_node(self) -> int:
        of_images = len(self.centers) * (1 + (self.shifts is not None))
        return of_images + len(self.lenses) * (LENS_BLOCKS + (self.mounts is not None))

    def total_shifts(self) -> np.ndarray:
        """(N, 2) with the drift that comes of each image's zoom."""
        drifts = self.lenses[:, [LensParameter.DRIFT_X, LensParameter.DRIFT_Y]][self.lens_indices]
        return drifts * np.expm1(self.log_zooms)[:, None] + (
            0 if self.shifts is None else self.shifts
        )

    def lens_nodes(self, lenses: np.ndarray, parameters: np.ndarray | int = 0) -> np.ndarray:
        """A parameter's place in its node is the remainder by eight."""
        return len(self.centers) + LENS_BLOCKS * lenses + parameters // 8

    def shift_nodes(self) -> np.ndarray:
        return len(self.centers) + LENS_BLOCKS * len(self.lenses) + np.arange(len(self.centers))

    def mount_nodes(self) -> np.ndarray:
        """Their parameters are numbered as an image's pose is."""
        first = len(self.centers) * (1 + (self.shifts is not None)) + LENS_BLOCKS * len(self.lenses)
        return first + np.arange(len(self.lenses))

    def of_lenses(self, vectors: np.ndarray) -> np.ndarray:
        """The lenses' share (K, L, LENS_SIZE) of vectors over the nodes (K, nodes, 8)."""
        blocks = vectors[:, len(self.centers) :][:, : LENS_BLOCKS * len(self.lenses)]
        return blocks.reshape(len(vectors), *self.lenses.shape)


@dataclass(frozen=True)
class Observations:
    """M observations, point after point. They are the K rows of a table, or `rows` of it."""

    track_starts: np.ndarray  # (P + 1,)
    images: np.ndarray  # (K,)
    xy: np.ndarray  # (K, 2) pixels
    whitening: np.ndarray  # (K, 3) a, b, c of the matrix [[a, b], [0, c]] that whitens errors of xy
    shutter_shift: np.ndarray | None = None  # (K, 2) motion of xy per unit of readout
    depth: np.ndarray | None = None  # (K, 2) log of the prior, and one over its sigma (0: no prior)
    loss_indices: np.ndarray | None = None  # (M, 2) for xy and for depth; by default 0
    rows: np.ndarray | None = None  # (M,)
    # Where the lenses turn the pixels into bearings, these are less certain by so many pixels.
    bearing_sigma: float = 0.0


class Factors(Protocol):
    """F terms on the cameras alone, each a residual of R rows that depends on K nodes."""

    @property
    def nodes(self) -> np.ndarray:
        """(F, K); -1 is unused."""

    @property
    def weights(self) -> np.ndarray:
        """(F,) multiply the loss."""

    @property
    def loss(self) -> Loss: ...

    def evaluate(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The whitened residuals (F, R), and their derivatives (F, K, R, 8) by each node's step.

        The solver calls it for each step that it tries. The points of `state` are stale.
        """


@dataclass(frozen=True)
class LinearPriors:
    """Factors of one row: the sum of coefficient * parameter over the nodes, less a target."""

    nodes: np.ndarray  # (F, K)
    coefficients: np.ndarray  # (F, K)
    parameters: np.ndarray  # (F,) not rotations
    targets: np.ndarray  # (F,)
    weights: np.ndarray
    loss: Loss

    def evaluate(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        jacobians = self._jacobians
        values = np.where(self.nodes < 0, 0, state.node_values()[self.nodes.T, self.parameters].T)
        if np.isnan(values).any():
            raise ValueError("a linear prior cannot be on a rotation, or on what a node lacks")
        return ((self.coefficients * values).sum(axis=1) - self.targets)[:, None], jacobians

    @cached_property
    def _jacobians(self) -> np.ndarray:
        shapes = map(np.shape, (self.coefficients, self.parameters, self.targets))
        fits = [*shapes] == [self.nodes.shape, self.weights.shape, self.weights.shape]
        if not (fits and self.nodes.dtype.kind == self.parameters.dtype.kind == "i"):
            raise ValueError("the arrays of a linear prior have the wrong shape or type")
        return self.coefficients[:, :, None, None] * np.eye(8)[self.parameters, None, None]


@dataclass(frozen=True)
class Problem:
    observations: Observations
    losses: Sequence[Loss]
    free_images: np.ndarray  # (N,) masks
    free_lenses: np.ndarray  # (L,) masks
    priors: Sequence[Factors] = ()
    points_fixed: bool = False
    # Stands for infinity: no point gets further from the first image of its track.
    max_distance: float = 1e9
    free_shifts: np.ndarray | None = None  # (N,) bool
    free_mounts: np.ndarray | None = None  # (L,) masks, as of an image's pose
    free_extras: np.ndarray | None = None  # (E,) masks
    play_weight: float = 0.0  # one over the variance of each axis of a play; 0 holds the plays


class SolverResult(NamedTuple):
    state: State
    summary: Summary


def position(state: State, problem: Problem, options: SolverOptions) -> SolverResult:
    """Global positioning: centres, depth scales and points from bearings and depth priors."""
    return _solve(state, problem, options, bearings=True)


def adjust(state: State, problem: Problem, options: SolverOptions) -> SolverResult:
    """Bundle adjustment."""
    return _solve(state, problem, options, bearings=False)


def _solve(state: State, problem: Problem, options: SolverOptions, bearings: bool) -> SolverResult:
    fields, summary = native.solve_scene(state, problem, bearings, options)
    return SolverResult(state.updated(fields), Summary(*summary))


def residuals(
    state: State, observations: Observations, bearings: bool = False, threads: int = 1
) -> np.ndarray:
    """(M, 3) whitened residuals before any loss: two in the image, one in depth."""
    return native.evaluate_scene(state, observations, bearings, False, threads)[0]


def reprojection_errors(
    state: State, observations: Observations, threads: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Their lengths (M,): whitened, and in pixels."""
    return native.reprojection_errors(state, observations, threads)


def triangulation_angles(state: State, observations: Observations, threads: int = 1) -> np.ndarray:
    """For each point, the widest angle between its first ray and another, in radians."""
    return native.triangulation_angles(state, observations, threads)


def jacobians(state: State, observations: Observations, bearings: bool = False) -> np.ndarray:
    """(M, 3, 35) derivatives of `residuals` by the image (8), the lens (24) and the point (3)."""
    return native.evaluate_scene(state, observations, bearings, True, 1)[1]


def triangulate(
    state: State, bearings: Observations, max_error: float, max_distance: float, threads: int = 1
) -> np.ndarray:
    """(P, 3) starting points that tolerate outliers, those beyond the whitened `max_error`."""
    return native.triangulate(state, bearings, max_error, max_distance, threads)


def chain_images(
    state: State,
    bearings: Observations,
    order: np.ndarray,
    parents: np.ndarray,
    threads: int = 1,
    resects: bool = False,
) -> State:
    """The start of global positioning: centres and points, placed image by image in `order`.

    Each image starts from its parent (-1: none), and turns only if the points demand it.
    With `resects`, they decide its rotation wherever they can.
    """
    return state.updated(native.chain_images(state, bearings, order, parents, threads, resects))
