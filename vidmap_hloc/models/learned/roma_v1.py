"""RoMa (Edstedt et al. 2024): a dense warp and a certainty, but no covariance."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from vidmap_hloc.geometry.sizes import size_of
from vidmap_hloc.models.dense_matcher import DenseField, Features
from vidmap_hloc.models.learned.runtime import Setup
from vidmap_hloc.models.learned.tensors import (
    fit_long_side,
    imagenet_tensor,
    square,
    stack_pyramids,
    to_numpy,
)

_WEIGHTS = "https://github.com/Parskatt/storage/releases/download/roma/roma_{}.pth"
_BACKBONE = "https://dl.fbaipublicfiles.com/dinov2/dinov2_vitl14/dinov2_vitl14_pretrain.pth"
_PATCH = 14
_COARSEST_REFINER = 8
_TRAINING_SIDE = 560
# Pixels of the network's input, at a certainty of 1. An assumption, not a measurement.
_SIGMA = 0.5

Pyramid = dict[int, torch.Tensor]


class RomaV1:
    """Implements `DenseNetwork`. It calls the network's parts, so that features can be kept."""

    def __init__(self, network: Any, device: torch.device) -> None:
        self._network = network
        self._device = device

    @torch.inference_mode()
    def coarse_features(self, rgb: np.ndarray, side: int) -> Pyramid:
        return self._network.encoder(imagenet_tensor(rgb, square(side, _PATCH), self._device))

    @torch.inference_mode()
    def fine_features(self, rgb: np.ndarray, long_side: int) -> Pyramid:
        size = fit_long_side(size_of(rgb), long_side, _COARSEST_REFINER)
        return self._network.encoder(imagenet_tensor(rgb, size, self._device), upsample=True)

    @torch.inference_mode()
    def fields(self, sources: Sequence[Features], target: Features) -> list[DenseField]:
        levels = self._decode([source.coarse for source in sources], target.coarse)
        result = levels[1]
        if target.fine is not None:
            fine = [source.fine for source in sources]
            result = self._decode(fine, target.fine, upsample=True, **result)[1]
        # As the package does: half of the coarsest level's doubt is forgiven.
        doubt = torch.nn.functional.interpolate(
            levels[16]["certainty"], result["certainty"].shape[2:], mode="bilinear"
        ).clamp(max=0)
        certainties = to_numpy((result["certainty"] - doubt / 2).sigmoid()[:, 0])
        warps = to_numpy(result["flow"].permute(0, 2, 3, 1))
        return [
            DenseField.from_certainty(warp, certainty, _SIGMA)
            for warp, certainty in zip(warps, certainties, strict=True)
        ]

    def _decode(self, sources: list[Pyramid], target: Pyramid, **start: Any) -> Any:
        return self._network.decoder(
            stack_pyramids(sources),
            stack_pyramids([target] * len(sources)),
            scale_factor=math.sqrt(math.prod(target[1].shape[2:])) / _TRAINING_SIDE,
            **start,
        )


def load(setup: Setup) -> RomaV1:
    return RomaV1(load_network(setup), setup.device)


def load_network(setup: Setup) -> Any:
    import loguru
    import romatch

    loguru.logger.disable("romatch")
    scene = "indoor" if setup.name == "roma-indoor" else "outdoor"
    return getattr(romatch, f"roma_{scene}")(
        setup.device,
        weights=setup.weights.state(_WEIGHTS.format(scene)),
        dinov2_weights=setup.weights.state(_BACKBONE),
        symmetric=False,
        use_custom_corr=False,
    ).eval()
