"""Keypoints in the form that the solver weighs them in."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pycolmap

from glomap_ext.cameras import LensParameter
from glomap_ext.scene import Observations, State
from vidmap_hloc.geometry.cameras import nominal_pixel, shutter_phase
from vidmap_hloc.geometry.lenses import Lens
from vidmap_hloc.mapping.core.tracks import Tracks
from vidmap_hloc.scene.correspondences import Keypoints

# The variance along an edge grows by at most this factor, which keeps its point finite.
_MAX_SLIP = 25
# Fewer edges than this come of round covariances that were stretched along their tracks.
_MIN_EDGE_SHARE = 0.02


@dataclass(frozen=True)
class MeasurementOptions:
    # Pixels added to each covariance, for what it does not show: slanted patches, the lens model.
    model_sigma: float = 0.2
    # Pixels, for keypoints that come without a covariance.
    default_sigma: float = 0.5
    # Pixels. A keypoint is an edge if its two sigmas differ by more, in quadrature.
    max_point_sigma: float = 3.0
    # Pixels. A keypoint with a larger sigma is a large, faint patch. Such patches overlap, and
    # compression may hold them in place.
    sharp_sigma: float = 0.8
    # Pixels that a track at rest may wander.
    max_rest: float = 1.5


MEASUREMENTS = MeasurementOptions()


def by_lens(lens_indices: np.ndarray, count: int) -> Iterator[tuple[int, np.ndarray | slice]]:
    """Each lens with the rows that use it."""
    if count == 1:
        yield 0, slice(None)
        return
    order = np.argsort(lens_indices, kind="stable")
    ends = np.cumsum(np.bincount(lens_indices, minlength=count))
    yield from enumerate(np.split(order, ends[:-1]))


@dataclass(frozen=True)
class Measurements:
    """A row for each keypoint."""

    offsets: np.ndarray  # (N + 1,) rows of each image
    images: np.ndarray  # (K,)
    xy: np.ndarray  # (K, 2)
    whitening: np.ndarray  # (K, 3)
    is_edge: np.ndarray  # (K,) located in one direction only
    shutter_shift: np.ndarray | None  # (K, 2) pixels for a readout time of one second
    depth: np.ndarray | None  # (K, 2) log metres, and one over its sigma; 0 if unknown
    sizes: np.ndarray  # (N, 2) of the images
    image_pixels: np.ndarray  # (N,) see `nominal_pixel`
    sharp_sigma: float  # nominal pixels; infinite if the sigmas do not come from the contrast

    @property
    def num_images(self) -> int:
        return len(self.offsets) - 1

    @property
    def pixel(self) -> float:
        """The first image's, for the stages that see one video or need no more."""
        return float(self.image_pixels[0])

    @cached_property
    def same_size_xy(self) -> np.ndarray:
        """The keypoints, were every image stretched to the size of the first."""
        factors = self.sizes[0] / self.sizes
        return self.xy if (factors == 1).all() else self.xy * factors[self.images]

    def pixels(self, tracks: Tracks, with_depth: bool = False) -> Observations:
        """For bundle adjustment."""
        columns = self.images, self.xy, self.whitening, self.shutter_shift
        depth = self.depth if with_depth else None
        return Observations(tracks.starts, *columns, depth, rows=tracks.keypoints)

    def bearings(self, tracks: Tracks, sigma: float, with_depth: bool = False) -> Observations:
        """For positioning and triangulation; `sigma` pixels are added to each uncertainty."""
        return replace(self.pixels(tracks, with_depth), bearing_sigma=sigma * self.pixel)

    def sigmas(self, rows: np.ndarray) -> np.ndarray:
        """In nominal pixels: the geometric mean of each keypoint's two."""
        a, _, c = self.whitening.take(rows, axis=0).T.astype(float)
        return 1 / (self.image_pixels[self.images[rows]] * np.sqrt(a * c))

    def is_sharp(self, rows: np.ndarray) -> np.ndarray:
        """Neither an edge nor a faint patch, both of which may slide."""
        return (self.sigmas(rows) < self.sharp_sigma) & ~self.is_edge[rows]

    def rays(self, rows: np.ndarray, state: State) -> np.ndarray:
        """Unit rays of keypoints, as a global shutter would have seen them."""
        images, rays = self.images[rows], np.empty((len(rows), 3))
        zooms, shifts = np.exp(state.log_zooms), state.total_shifts()
        for index, chosen in by_lens(state.lens_indices[images], len(state.lenses)):
            lens, own = Lens(state.lenses[index], state.families[index]), images[chosen]
            xy = self.xy.take(rows[chosen], axis=0)
            if self.shutter_shift is not None and (
                readout := lens.parameters[LensParameter.READOUT]
            ):
                xy -= readout * self.shutter_shift.take(rows[chosen], axis=0)
            rays[chosen] = lens.rays(xy, zooms[own, None], shifts[own])
        return rays


def measure(
    keypoints: Keypoints,
    cameras: list[pycolmap.Camera],
    camera_indices: np.ndarray,
    use_covariance: bool,
    by_rows: np.ndarray | bool = False,
) -> Measurements:
    """`by_rows` is of all cameras, or of each."""
    images, xy = keypoints.image_indices(), keypoints.xy
    sizes = np.array([(camera.width, camera.height) for camera in cameras])[camera_indices]
    image_pixels = np.array([nominal_pixel(camera) for camera in cameras])[camera_indices]
    pixel = image_pixels[images] if np.ptp(image_pixels) else image_pixels[:1]
    identity = np.eye(2, dtype=np.float32)
    if keypoints.covariance is not None and use_covariance:
        covariance, added = keypoints.covariance, MEASUREMENTS.model_sigma
    else:
        covariance, added = np.zeros((len(xy), 2, 2), np.float32), MEASUREMENTS.default_sigma
    covariance = covariance + (added * pixel).astype(np.float32)[:, None, None] ** 2 * identity
    covariance, is_edge = _with_slip(covariance, MEASUREMENTS.max_point_sigma * pixel)
    has_shutter = not all(camera.is_spherical() for camera in cameras)
    velocity = keypoints.velocity if has_shutter else None
    shift = None if velocity is None else velocity.astype(np.float32)
    if shift is not None:
        for index, rows in by_lens(camera_indices[images], len(cameras)):
            crop = np.broadcast_to(by_rows, len(cameras))[index]
            shift[rows] *= shutter_phase(xy[rows], cameras[index], crop)[:, None]
    whitening = _whitening(covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1])
    depth = _depth(keypoints)
    # Covariances that know no edges are a matcher's assumption, and say nothing of the picture.
    sharp = MEASUREMENTS.sharp_sigma if is_edge.sum() > _MIN_EDGE_SHARE * len(xy) else np.inf
    return Measurements(
        keypoints.offsets, images, xy, whitening, is_edge, shift, depth, sizes, image_pixels, sharp
    )


def _with_slip(
    covariance: np.ndarray, max_point_sigma: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Edges slide along themselves all together, so their many vague votes must not add up.

    The variance along an edge grows by its own square. Also returns which keypoints are edges.
    """
    xx, xy, yy = covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1]
    excess = np.hypot(xx - yy, 2 * xy)
    along = covariance - ((xx + yy - excess) / 2)[:, None, None] * np.eye(2, dtype=np.float32)
    ratio = excess / (max_point_sigma**2).astype(np.float32)
    return covariance + np.minimum(ratio, _MAX_SLIP)[:, None, None] * along, ratio > 1


def _whitening(xx: np.ndarray, xy: np.ndarray, yy: np.ndarray) -> np.ndarray:
    """(a, b, c) of the upper triangular W with W^T W the inverse of the covariance."""
    a = 1 / np.sqrt(np.maximum(xx - xy**2 / yy, 1e-6 * xx))
    return np.stack([a, -a * xy / yy, 1 / np.sqrt(yy)], axis=1).astype(np.float32, copy=False)


def _depth(keypoints: Keypoints) -> np.ndarray | None:
    if keypoints.depth is None or keypoints.depth_sigma is None:
        return None
    known = (keypoints.depth > 0) & (keypoints.depth_sigma > 0)
    if not known.any():
        return None
    depth = np.zeros((len(known), 2), np.float32)
    depth[known, 0] = np.log(keypoints.depth[known])
    depth[known, 1] = keypoints.depth[known] / keypoints.depth_sigma[known]
    return depth
