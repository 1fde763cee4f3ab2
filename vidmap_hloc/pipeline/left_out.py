"""Masks of what is not the scene, for each keyframe: 0 = ignore."""

from pathlib import Path

import cv2
import numpy as np

from vidmap_hloc.formats.png import write_png
from vidmap_hloc.formats.run_folder import RunFolder, mask_name
from vidmap_hloc.geometry.sizes import Size, fit_pixels
from vidmap_hloc.pipeline.front_end.schedule import Tracked
from vidmap_hloc.pipeline.mover_masks import around_movers, unless_at_rest
from vidmap_hloc.pipeline.solved_run import SolvedRun
from vidmap_hloc.video.images import read_image

_MASK_PIXELS = 320 * 240


def write_left_out(folder: RunFolder, run: SolvedRun) -> None:
    """Writes nothing if the scene fills every keyframe."""
    sparse_map, offsets = run.solved.sparse_map, run.correspondences.keypoints.offsets
    each = [own.tracked for own in run.inputs]
    is_masked = any(own.masks or own.store.pictures()[0].mask is not None for own in each)
    if not (len(sparse_map.left_out) or is_masked):
        return
    is_moving, is_scene = np.zeros((2, len(sparse_map.xy)), bool)
    is_moving[sparse_map.left_out] = True
    is_scene[np.concatenate([part.keypoints for part in sparse_map.parts])] = True
    if not is_scene.any():  # a pan has no points
        is_scene = ~is_moving
    for image in range(len(run.keyframes)):
        rows = np.arange(offsets[image], offsets[image + 1])
        rows = rows[is_moving[rows] | is_scene[rows]]
        xy, camera = (
            sparse_map.lens(image).stretched(sparse_map.xy[rows]),
            sparse_map.camera(image),
        )
        video, position = run.source(image)
        mask = _mask(xy, is_moving[rows], (camera.width, camera.height), each[video], position)
        path = _path(folder, run, image)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_png(path, mask)


def _mask(
    xy: np.ndarray, moves: np.ndarray, size: Size, tracked: Tracked, position: int
) -> np.ndarray:
    regions = [around_movers(xy, moves, size)]
    if tracked.masks:
        regions.append(unless_at_rest(np.load(tracked.masks[position]), xy, moves, size))
    if (usable := tracked.store.pictures()[position].mask) is not None:
        regions.append(~usable)
    mask_size = fit_pixels(size, _MASK_PIXELS)
    hidden = [cv2.resize(region.astype(np.float32), mask_size) > 0 for region in regions]
    return np.where(np.any(hidden, axis=0), 0, 255).astype(np.uint8)


def _path(folder: RunFolder, run: SolvedRun, image: int) -> Path:
    video, position = run.source(image)
    index = int(Path(run.inputs[video].tracked.features.names[position]).stem)
    return folder.of_input(run.input_timeline.names[video]).left_out / mask_name(index)


def read_left_out(folder: RunFolder, run: SolvedRun, image: int) -> np.ndarray | None:
    path = _path(folder, run, image)
    return read_image(path) if path.exists() else None
