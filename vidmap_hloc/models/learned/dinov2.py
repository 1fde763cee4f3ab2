"""Place descriptors from DINOv2 (Oquab et al. 2023), through transformers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from vidmap_hloc.geometry.sizes import size_of
from vidmap_hloc.models.learned.runtime import Setup
from vidmap_hloc.models.learned.tensors import fit_long_side, imagenet_tensor, to_numpy
from vidmap_hloc.models.learned.weights import pretrained_network
from vidmap_hloc.models.protocols import Picture

_WEIGHTS = "facebook/dinov2-small"
_PATCH = 14
_LONG_SIDE = 308


class DinoV2:
    """Implements `Retrieval`: the class token, beside the mean of the patch tokens."""

    def __init__(self, network: Any, device: torch.device) -> None:
        self._network = network
        self._device = device

    def __call__(self, pictures: Sequence[Picture]) -> np.ndarray:
        descriptors = np.stack([self._describe(picture.rgb()) for picture in pictures])
        # What the whole video shares says nothing about the place.
        descriptors -= descriptors.mean(axis=0)
        return descriptors / (np.linalg.norm(descriptors, axis=1, keepdims=True) + 1e-12)

    @torch.inference_mode()
    def _describe(self, rgb: np.ndarray) -> np.ndarray:
        # Not the stock processor, which would crop the sides away.
        size = fit_long_side(size_of(rgb), _LONG_SIDE, _PATCH)
        tokens = self._network(imagenet_tensor(rgb, size, self._device)).last_hidden_state[0]
        parts = torch.stack([tokens[0], tokens[1:].mean(dim=0)])
        return to_numpy(torch.nn.functional.normalize(parts, dim=1)).ravel()


def load(setup: Setup) -> DinoV2:
    import transformers

    network = pretrained_network(setup.weights, transformers.Dinov2Model, _WEIGHTS)
    return DinoV2(network.to(setup.device), setup.device)
