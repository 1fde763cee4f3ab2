"""Draws textured quads through any central camera, with one pose for the frame or for each row.

A quad's homography takes a ray (x, y, 1) to (u, v, 1) / z, where u and v run from 0 to 1 across
the quad. So one 3x3 matrix gives the hit test, the exact depth and the texture coordinates.
"""

import cv2
import numpy as np
import pycolmap

from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.synthetic.atlas import Atlas
from vidmap_hloc.synthetic.quads import Quad

TILE = 16  # pixels; quads are culled tile by tile
SEAM = 2e-6  # of a quad's side; closes the cracks that rounding leaves between neighbours
FAR = 1e-9  # the sky's inverse depth
# The sky is the first quad of every frame, and every ray hits its middle.
SKY_HOMOGRAPHY = FAR * np.array([[0, 0, 0.5], [0, 0, 0.5], [0, 0, 1]])
# Eight rooks: where a pixel on an edge is tested for coverage.
SUBPIXELS = ((np.array([range(8), [2, 5, 0, 3, 6, 1, 7, 4]]) - 3.5) / 8).astype(np.float32)
BAND_PIXELS = 32768  # shaded at once, to stay in the cache


class PixelRays:
    """The ray (x, y, 1) through each pixel's centre."""

    def __init__(self, camera: pycolmap.Camera) -> None:
        self.shape = (camera.height, camera.width)
        columns, rows = np.meshgrid(np.arange(camera.width), np.arange(camera.height))
        rays = camera.cam_from_img(np.column_stack([columns.ravel(), rows.ravel()]) + 0.5)
        self.x, self.y = np.ascontiguousarray(rays.T, np.float32).reshape(2, *self.shape)
        # Also false for NaN.
        if not (np.diff(self.x, axis=1) > 0).all():
            raise InputError(
                f"Some pixels of this {camera.model_name} camera have no ray in front of it. "
                "Use a longer focal or less distortion."
            )
        self.pitch_x, self.pitch_y = np.gradient(self.x, axis=1), np.gradient(self.y, axis=0)


class Rasterizer:
    def __init__(self, quads: list[Quad], sky: tuple[int, int, int]) -> None:
        self._atlas = Atlas([np.full((64, 64, 3), sky, np.uint8), *(q.texture for q in quads)])
        self._corners = np.array([quad.corner for quad in quads])[:, None]
        self._rights = np.array([quad.right for quad in quads])[:, None]
        self._downs = np.array([quad.down for quad in quads])[:, None]
        self._velocities = np.array([quad.velocity for quad in quads])[:, None]
        self._normals = np.cross(self._rights, self._downs)

    def draw(
        self, rays: PixelRays, poses: Poses, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """RGB and z depth (0 for the sky), given one pose and time, or one for each row."""
        quads, boxes = self._cull(rays, poses, times)
        homographies = self._homographies(quads, poses, times)
        sky = np.broadcast_to(SKY_HOMOGRAPHY, (1, *homographies.shape[1:]))
        homographies = np.concatenate([sky, homographies])
        frame = _Frame(self._atlas, self._atlas.charts[[0, *(quads + 1)]], homographies, rays)
        labels, inverse_depth = frame.nearest_quads(boxes)
        depth = np.where(labels > 0, 1 / inverse_depth, np.float32(0))
        return cv2.cvtColor(frame.colors(labels), cv2.COLOR_RGBA2RGB), depth

    def _to_corners(self, quads: np.ndarray, poses: Poses, times: np.ndarray) -> np.ndarray:
        return self._corners[quads] + self._velocities[quads] * times[:, None] - poses.centers

    def _homographies(self, quads: np.ndarray, poses: Poses, times: np.ndarray) -> np.ndarray:
        """(quads, poses, 3, 3); zero, which no ray hits, for a quad seen from behind."""
        to_corners = self._to_corners(quads, poses, times)
        normals = np.broadcast_to(self._normals[quads], to_corners.shape)
        rows = [np.cross(self._downs[quads], to_corners), np.cross(to_corners, self._rights[quads])]
        determinants = (normals * to_corners).sum(axis=-1)[..., None, None]
        adjugates = np.stack([*rows, normals], axis=-2)
        return adjugates @ poses.world_from_cam / np.where(determinants > FAR, determinants, np.inf)

    def _cull(
        self, rays: PixelRays, poses: Poses, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The quads that may be in view, and the (top, bottom, left, right) pixels of each."""
        rows, columns = (np.append(np.arange(0, size - 1, TILE), size - 1) for size in rays.shape)
        if len(poses) > 1:
            poses, times = poses[rows], times[rows]
        to_corners = self._to_corners(np.arange(len(self._corners)), poses, times)
        quads = np.flatnonzero(((self._normals * to_corners).sum(axis=-1) > FAR).any(axis=1))
        x, y = rays.x[np.ix_(rows, columns)], rays.y[np.ix_(rows, columns)]
        grid = np.stack([x, y, np.ones_like(x)], axis=1)
        homographies = self._homographies(quads, poses, times).astype(np.float32)
        u, v, w = np.moveaxis(homographies @ grid, 2, 0)

        # A tile is out if all its corners are beyond the same side of the quad.
        inside = np.stack([u > 0, v > 0, u < w, v < w])
        inside = inside[..., 1:] | inside[..., :-1]
        touched = (inside[..., 1:, :] | inside[..., :-1, :]).all(axis=0)
        in_view = touched.any(axis=(1, 2))
        bounds = []
        for lines, used in [(rows, touched.any(axis=2)), (columns, touched.any(axis=1))]:
            bounds += [lines[used.argmax(axis=1)], lines[-1 - used[:, ::-1].argmax(axis=1)] + 1]
        return quads[in_view], np.column_stack(bounds)[in_view]


class _Frame:
    """One frame's quads, labelled from 1."""

    def __init__(
        self, atlas: Atlas, charts: np.ndarray, homographies: np.ndarray, rays: PixelRays
    ) -> None:
        self._atlas = atlas
        self._charts = charts.astype(np.float32)
        self._rays = rays
        self._homographies = homographies.astype(np.float32)
        to_atlas = homographies.copy()
        to_atlas[:, :, :2] *= charts[:, None, 2:, None]
        to_atlas[:, :, :2] += charts[:, None, :2, None] * homographies[:, :, 2:]
        self._to_atlas = np.ascontiguousarray(to_atlas.reshape(-1, 9).T, np.float32)

    def nearest_quads(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The label and the inverse depth at each pixel's centre."""
        labels = np.zeros(self._rays.shape, np.uint16)
        inverse_depth = np.full(self._rays.shape, FAR, np.float32)
        for label, (top, bottom, left, right) in enumerate(boxes.tolist(), start=1):
            box = np.s_[top:bottom, left:right]
            by_row = self._homographies[label]
            by_row = by_row[top:bottom] if len(by_row) > 1 else by_row
            x, y = self._rays.x[box], self._rays.y[box]
            u, v, w = (a * x + b * y + c for a, b, c in by_row.transpose(1, 2, 0)[..., None])
            nearer = _hits(u, v, w) & (w > inverse_depth[box])
            np.copyto(inverse_depth[box], w, where=nearer)
            np.copyto(labels[box], label, where=nearer)
        return labels, inverse_depth

    def colors(self, labels: np.ndarray) -> np.ndarray:
        height, width = labels.shape
        rows = np.arange(height)[:, None]
        step = max(1, BAND_PIXELS // width)
        bands = [np.s_[top : top + step] for top in range(0, height, step)]
        colors = np.concatenate([self._shade(labels[band], rows[band], band) for band in bands])

        kernel = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
        lowest, highest = cv2.erode(labels, kernel), cv2.dilate(labels, kernel)
        edges = np.flatnonzero(lowest != highest)
        for start in range(0, len(edges), BAND_PIXELS // 8):
            pixels = np.divmod(edges[start : start + BAND_PIXELS // 8], width)
            candidates = np.stack([labels[pixels], lowest[pixels], highest[pixels]])
            colors[pixels] = self._blend_edge(candidates, pixels)
        return colors

    def _entries(self, labels: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Indices into the homographies, flattened."""
        num_poses = self._homographies.shape[1]
        return labels.astype(np.intp) * num_poses + rows % num_poses

    def _shade(
        self,
        labels: np.ndarray,
        rows: np.ndarray,
        pixels: slice | tuple[np.ndarray, np.ndarray],
        may_miss: bool = False,
    ) -> np.ndarray:
        rays = self._rays
        x, y = rays.x[pixels], rays.y[pixels]
        h = self._to_atlas.take(self._entries(labels, rows), axis=1, mode="clip")
        depth = 1 / np.maximum(h[6] * x + h[7] * y + h[8], FAR)
        u, v = (h[0] * x + h[1] * y + h[2]) * depth, (h[3] * x + h[4] * y + h[5]) * depth
        if may_miss:
            left, top, width, height = np.moveaxis(self._charts[labels], -1, 0)
            u, v = u.clip(left, left + width), v.clip(top, top + height)
        across, down = depth * rays.pitch_x[pixels], depth * rays.pitch_y[pixels]
        step_across = ((h[0] - u * h[6]) * across, (h[3] - v * h[6]) * across)
        step_down = ((h[1] - u * h[7]) * down, (h[4] - v * h[7]) * down)
        return self._atlas.sample((u, v), step_across, step_down)

    def _blend_edge(
        self, candidates: np.ndarray, pixels: tuple[np.ndarray, np.ndarray]
    ) -> np.ndarray:
        """Multisampling: each of the (3, E) candidates is shaded once and weighted by coverage."""
        rays = self._rays
        x = rays.x[pixels] + SUBPIXELS[0, :, None, None] * rays.pitch_x[pixels]
        y = rays.y[pixels] + SUBPIXELS[1, :, None, None] * rays.pitch_y[pixels]
        h = self._homographies.reshape(-1, 9).T.take(self._entries(candidates, pixels[0]), axis=1)
        u, v, w = (h[row] * x + h[row + 1] * y + h[row + 2] for row in (0, 3, 6))
        own, low, high = np.moveaxis(w * _hits(u, v, w), 1, 0)
        low_share = ((low > own) & (low >= high)).mean(axis=0, dtype=np.float32)
        high_share = ((high > own) & (high > low)).mean(axis=0, dtype=np.float32)
        shares = np.stack([1 - low_share - high_share, low_share, high_share])
        colors = self._shade(candidates, pixels[0], pixels, may_miss=True)
        return (shares[..., None] * colors).sum(axis=0) + 0.5


def _hits(u: np.ndarray, v: np.ndarray, w: np.ndarray) -> np.ndarray:
    margin = SEAM * w
    return (np.minimum(u, v) > -margin) & (np.maximum(u, v) < w + margin)
