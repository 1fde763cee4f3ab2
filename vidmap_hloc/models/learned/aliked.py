"""ALIKED keypoints (Zhao et al. 2023), through kornia."""

import weakref
from typing import Any

import numpy as np
import torch

from vidmap_hloc.geometry.sizes import size_of
from vidmap_hloc.models.learned.runtime import Setup
from vidmap_hloc.models.learned.tensors import image_tensor, to_numpy
from vidmap_hloc.models.protocols import Picture
from vidmap_hloc.models.sparse_matcher import Keypoints

_WEIGHTS = "https://github.com/Shiaoming/ALIKED/raw/main/models/aliked-n16.pth"
# Low, so that faint texture gets keypoints; the strongest still come first.
_MIN_SCORE = 0.01


class Aliked:
    """Implements `Seeder`. A picture's keypoints are kept for as long as the picture is."""

    def __init__(self, network: Any, device: torch.device) -> None:
        self._network = network
        self._device = device
        self._kept: weakref.WeakKeyDictionary[Picture, Keypoints] = weakref.WeakKeyDictionary()

    def __call__(self, picture: Picture, count: int) -> tuple[np.ndarray, np.ndarray]:
        keypoints = self.keypoints(picture)
        return keypoints.xy[:count], keypoints.scores[:count]

    @torch.inference_mode()
    def keypoints(self, picture: Picture) -> Keypoints:
        """Strongest first."""
        if picture not in self._kept:
            (found,) = self._network(
                image_tensor(picture.rgb(), size_of(picture.gray), self._device)
            )
            xy, scores = to_numpy(found.keypoints), to_numpy(found.keypoint_scores)
            rows = np.argsort(-scores, kind="stable")
            if picture.mask is not None:
                x, y = np.rint(xy[rows]).astype(int).T
                rows = rows[picture.mask[y, x]]
            self._kept[picture] = Keypoints(
                xy[rows], scores[rows], to_numpy(found.descriptors)[rows]
            )
        return self._kept[picture]


def load(setup: Setup) -> Aliked:
    return Aliked(load_network(setup), setup.device)


def load_network(setup: Setup) -> Any:
    from kornia.feature import ALIKED

    network = ALIKED("aliked-n16", setup.options.keypoints, detection_threshold=_MIN_SCORE)
    network.load_state_dict(setup.weights.state(_WEIGHTS))
    return network.eval().to(setup.device)
