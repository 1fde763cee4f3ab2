"""Masks of what is not the scene, for each keyframe: 0 = ignore."""

from pathlib import Path

import cv2
import numpy as np

from vidmap_hloc.formats.atomic import atomic_path
from vidmap_hloc.formats.png import write_png
from vidmap_hloc.formats.run_folder import mask_name
from vidmap_hloc.geometry.sizes import fit_pixels
from vidmap_hloc.pipeline.front_end.schedule import Tracked
from vidmap_hloc.pipeline.mover_masks import around_movers, unless_at_rest
from vidmap_hloc.scene.sparse_map import SparseMap
from vidmap_hloc.video.images import read_image

_MASK_PIXELS = 320 * 240


def write_left_out(
    folder: Path, sparse_map: SparseMap, offsets: np.ndarray, tracked: Tracked
) -> None:
    """Writes nothing if the scene fills every keyframe."""
    pictures = tracked.store.pictures()
    if not len(sparse_map.left_out) and not tracked.masks and pictures[0].mask is None:
        return
    size = sparse_map.cameras[0].width, sparse_map.cameras[0].height
    mask_size = fit_pixels(size, _MASK_PIXELS)
    is_moving, is_scene = np.zeros((2, len(sparse_map.xy)), bool)
    is_moving[sparse_map.left_out] = True
    is_scene[np.concatenate([part.keypoints for part in sparse_map.parts])] = True
    if not is_scene.any():  # a pan has no points
        is_scene = ~is_moving
    with atomic_path(folder) as temporary:
        temporary.mkdir()
        for position, index in enumerate(tracked.store.indices):
            rows = np.arange(offsets[position], offsets[position + 1])
            rows = rows[is_moving[rows] | is_scene[rows]]
            xy, moves = sparse_map.lens(position).stretched(sparse_map.xy[rows]), is_moving[rows]
            regions = [around_movers(xy, moves, size)]
            if tracked.masks:
                regions.append(unless_at_rest(np.load(tracked.masks[position]), xy, moves, size))
            if (usable := pictures[position].mask) is not None:
                regions.append(~usable)
            hidden = [cv2.resize(region.astype(np.float32), mask_size) > 0 for region in regions]
            mask = np.where(np.any(hidden, axis=0), 0, 255).astype(np.uint8)
            write_png(temporary / mask_name(index), mask)


def read_left_out(folder: Path, frame_index: int) -> np.ndarray | None:
    path = folder / mask_name(frame_index)
    return read_image(path) if path.exists() else None
