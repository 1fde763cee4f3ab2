"""Tiny RoMa: a dense warp from XFeat's backbone, light enough for a CPU; no covariance."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from vidmap_hloc.geometry.sizes import size_of
from vidmap_hloc.models.dense_matcher import DenseField, Features
from vidmap_hloc.models.learned.runtime import Setup
from vidmap_hloc.models.learned.tensors import fit_long_side, image_tensor, to_numpy

_WEIGHTS = "https://github.com/Parskatt/storage/releases/download/roma/tiny_roma_v1_outdoor.pth"
_STRIDE = 32
# Pixels of the network's input, at a certainty of 1. An assumption: it predicts at quarter size.
_SIGMA = 1.0


class TinyRoma:
    """Implements `DenseNetwork`. It has one pass, and its backbone is too cheap to keep."""

    def __init__(self, network: Any, device: torch.device) -> None:
        self._network = network
        self._device = device

    def coarse_features(self, rgb: np.ndarray, side: int) -> torch.Tensor:
        return self.fine_features(rgb, side)

    def fine_features(self, rgb: np.ndarray, long_side: int) -> torch.Tensor:
        return image_tensor(rgb, fit_long_side(size_of(rgb), long_side, _STRIDE), self._device)

    def fields(self, sources: Sequence[Features], target: Features) -> list[DenseField]:
        # A pair at a time: in a batch, the package mixes the pairs' weights up with x and y.
        if target.fine is None:
            return [self._field(source.coarse, target.coarse) for source in sources]
        return [self._field(source.fine, target.fine) for source in sources]

    def _field(self, source: torch.Tensor, target: torch.Tensor) -> DenseField:
        warp, certainty = self._network.match(source, target)
        return DenseField.from_certainty(to_numpy(warp[0, ..., 2:]), to_numpy(certainty[0]), _SIGMA)


def load(setup: Setup) -> TinyRoma:
    return TinyRoma(load_network(setup), setup.device)


def load_network(setup: Setup) -> Any:
    import romatch
    from kornia.feature.xfeat import XFeatModel

    # The checkpoint holds the backbone too, so only its shape is needed.
    state = setup.weights.state(_WEIGHTS)
    return romatch.tiny_roma_v1_outdoor(setup.device, weights=state, xfeat=XFeatModel()).eval()
