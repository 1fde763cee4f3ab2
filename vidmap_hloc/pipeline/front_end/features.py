"""The stage that writes features.h5, with depth and masks at the keypoints."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from vidmap_hloc.formats.hloc_writer import ImageFeatures, write_features
from vidmap_hloc.geometry.sizes import cells_at
from vidmap_hloc.pipeline.front_end.priors import PredictedDepth
from vidmap_hloc.pipeline.front_end.tracks import TrackedKeyframes
from vidmap_hloc.tracking.export import TrackExport
from vidmap_hloc.video.depth import DepthFolder


@dataclass
class DepthGaps:
    keyframes: int = 0  # without any depth
    keypoints: int = 0  # in the holes of the other keyframes


def write_keyframe_features(
    path: Path,
    export: TrackExport,
    keyframes: TrackedKeyframes,
    focal: float | None,
    depth: DepthFolder | PredictedDepth | None,
    masks: list[Path] | None,
    is_panorama: bool,
) -> DepthGaps | None:
    """Returns None without `depth`."""
    gaps = DepthGaps()

    def depth_of(position: int) -> np.ndarray | None:
        if isinstance(depth, DepthFolder):
            return depth.read(keyframes.store.indices[position], keyframes.file_names[position])
        return None if depth is None else depth.read(position)

    def counted(image: ImageFeatures) -> ImageFeatures:
        if image.depth is None or not image.depth.any():
            gaps.keyframes += 1
        else:
            gaps.keypoints += int((image.depth == 0).sum())
        return image

    depth_focal = depth.focal if isinstance(depth, PredictedDepth) else None
    images = map(counted, export.images(depth_of))
    write_features(
        path,
        images if masks is None else map(_with_mask, images, masks),
        focal,
        depth_focal,
        is_panorama,
    )
    return None if depth is None else gaps


def _with_mask(image: ImageFeatures, path: Path) -> ImageFeatures:
    mask = np.load(path)
    return replace(image, may_move=mask[cells_at(image.keypoints + 0.5, image.size, mask.shape)])
