"""The stage that gathers what features.h5 holds, with depth and masks at the keypoints."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from vidmap_hloc.formats.hloc_writer import HALF_PIXEL, ImageFeatures
from vidmap_hloc.geometry.sizes import cells_at
from vidmap_hloc.pipeline.front_end.priors import PredictedDepth
from vidmap_hloc.pipeline.front_end.tracks import TrackedKeyframes
from vidmap_hloc.scene.correspondences import FollowingFrames, Keypoints
from vidmap_hloc.tracking.export import TrackExport
from vidmap_hloc.video.depth import DepthFolder, sample_depth_prior


@dataclass(frozen=True)
class DepthGaps:
    keyframes: int  # without any depth
    keypoints: int  # in the holes of the other keyframes


@dataclass(frozen=True)
class Features:
    """The frames between keyframes are many, so they stay in the cache until they are asked for."""

    export: TrackExport
    names: list[str]
    frame_indices: np.ndarray
    times: np.ndarray
    keypoints: Keypoints
    has_depth_map: np.ndarray  # for each image
    focal: float | None  # a prior

    def following(self) -> Iterator[tuple[int, FollowingFrames]]:
        """For each image that has them, in COLMAP's pixels."""
        for position in range(len(self.names)):
            if len((frames := self.export.following(position)).indices):
                yield position, replace(frames, xy=frames.xy + HALF_PIXEL)

    def image(self, position: int, columns: dict[str, np.ndarray] | None = None) -> ImageFeatures:
        """With other `columns` of `Keypoints`, they stand for the image's own."""
        own: dict[str, Any] = self.keypoints.of(position)
        if columns:
            own = {name: columns[name] for name in own}
        if not self.has_depth_map[position]:
            own |= {"depth": None, "depth_sigma": None}
        return ImageFeatures(
            name=self.names[position],
            size=self.export.size,
            frame_index=int(self.frame_indices[position]),
            time=float(self.times[position]),
            keypoints=own.pop("xy") - HALF_PIXEL,
            following=self.export.following(position),
            **own,
        )

    def depth_gaps(self) -> DepthGaps:
        if (depth := self.keypoints.depth) is None:
            return DepthGaps(len(self.names), 0)
        known = np.bincount(self.keypoints.image_indices(), depth != 0, len(self.names))
        holes = np.diff(self.keypoints.offsets) - known
        return DepthGaps(int((known == 0).sum()), int(holes[known > 0].sum()))


def gather_features(
    export: TrackExport,
    names: list[str],
    keyframes: TrackedKeyframes,
    own_indices: list[int],
    focal: float | None,
    depth: DepthFolder | PredictedDepth | None,
    masks: list[Path] | None,
) -> Features:
    def depth_of(position: int) -> np.ndarray | None:
        if isinstance(depth, DepthFolder):
            return depth.read(own_indices[position], keyframes.file_names[position])
        return None if depth is None else depth.read(position)

    offsets, has_depth_map = np.cumsum([0, *export.counts]), np.zeros(len(names), bool)
    columns: dict[str, Any] = {}
    for position in range(len(names)):
        xy, covariance, velocity = export.keypoints(position)
        own = {"xy": xy, "covariance": covariance, "velocity": velocity}
        if (depth_map := depth_of(position)) is not None:
            own["depth"], own["depth_sigma"] = sample_depth_prior(depth_map, xy, export.size)
            has_depth_map[position] = True
        if masks is not None:
            mask = np.load(masks[position])
            own["may_move"] = mask[cells_at(xy + HALF_PIXEL, export.size, mask.shape)]
        for name, values in own.items():
            if name not in columns:
                # As precise as the file, so that hloc and glomap solve the same problem.
                dtype = bool if name == "may_move" else np.float32
                columns[name] = np.zeros((offsets[-1], *values.shape[1:]), dtype)
            columns[name][offsets[position] : offsets[position + 1]] = values
    columns["xy"] = columns["xy"] + np.float64(HALF_PIXEL)
    depth_focal = depth.focal if isinstance(depth, PredictedDepth) else None
    indices = np.array(keyframes.store.indices)
    times = np.take(keyframes.frame_times, np.searchsorted(keyframes.frame_indices, indices))
    keypoints = Keypoints(offsets, depth_focal=depth_focal, **columns)
    return Features(export, names, indices, times, keypoints, has_depth_map, focal)
