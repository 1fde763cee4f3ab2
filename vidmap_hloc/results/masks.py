"""What a run left out, as masks at the size of its frames: 0 = ignore."""

import cv2
import numpy as np

from vidmap_hloc.formats.run_folder import mask_name
from vidmap_hloc.results.finished_run import damaged
from vidmap_hloc.results.solved_part import SolvedPart
from vidmap_hloc.video.images import read_image


def has_masks(part: SolvedPart) -> bool:
    return part.source.files.left_out.is_dir()


def mask_at(part: SolvedPart, row: int) -> np.ndarray:
    """Between two keyframes, all that either of them hides."""
    after = int(np.searchsorted(part.keyframes, row))
    is_keyframe = row in part.keyframes
    masks = []
    for index in part.indices[part.keyframes[max(0, after - (not is_keyframe)) : after + 1]]:
        path = part.source.files.left_out / mask_name(index)
        if (mask := read_image(path)) is None:
            raise damaged(path)
        masks.append(cv2.resize(np.atleast_3d(mask)[..., 0], part.size))
    return np.min(masks, axis=0)
