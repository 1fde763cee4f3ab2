"""MegaLoc place descriptors (Berton and Masone 2025)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from vidmap_hloc.geometry.sizes import size_of
from vidmap_hloc.models.learned.runtime import Setup
from vidmap_hloc.models.learned.tensors import fit_long_side, imagenet_tensor, to_numpy
from vidmap_hloc.models.protocols import Picture

_CODE = "gmberton/MegaLoc", "1af071c68fc3ab6c6018c5c868391763516e50f7"
_WEIGHTS = "gberton/MegaLoc"
_PATCH = 14
# Of the long side. The network needs more patches than its 64 clusters.
_MIN_SIDE, _MAX_SIDE = 448, 1024


class MegaLoc:
    """Implements `Retrieval`."""

    def __init__(self, network: Any, device: torch.device) -> None:
        self._network = network
        self._device = device

    def __call__(self, pictures: Sequence[Picture]) -> np.ndarray:
        return np.stack([self._describe(picture.rgb()) for picture in pictures])

    @torch.inference_mode()
    def _describe(self, rgb: np.ndarray) -> np.ndarray:
        side = min(max(*size_of(rgb), _MIN_SIDE), _MAX_SIDE)
        image = imagenet_tensor(rgb, fit_long_side(size_of(rgb), side, _PATCH), self._device)
        return to_numpy(self._network(image)[0])


def load(setup: Setup) -> MegaLoc:
    return MegaLoc(load_network(setup), setup.device)


def load_network(setup: Setup) -> Any:
    import safetensors.torch

    path = setup.weights.hub_file(_WEIGHTS, "model.safetensors")
    # The bare class, because the documented entry point always downloads.
    network = setup.weights.code(*_CODE, "MegaLoc")
    network.load_state_dict(safetensors.torch.load_file(path))
    return network.eval().to(setup.device)
