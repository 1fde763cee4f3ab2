"""RoMa v2 (Edstedt et al. 2025): a dense warp with a predicted covariance."""

import functools
import logging
import sys
import types
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import torch

from vidmap_hloc.geometry.sizes import size_of
from vidmap_hloc.models.dense_matcher import DenseField, Features
from vidmap_hloc.models.learned.runtime import Setup
from vidmap_hloc.models.learned.tensors import (
    fit_long_side,
    image_tensor,
    square,
    stack_pyramids,
    to_numpy,
)
from vidmap_hloc.models.learned.weights import serving

_WEIGHTS = "https://github.com/Parskatt/RoMaV2/releases/download/v2.0.1/romav2.0.1.pt"
_PATCH = 16
_COARSEST_REFINER = 4
# Values that the local correlation samples at once: 128 MiB of float32.
_MAX_SAMPLES = 2**25


class _Coarse(NamedTuple):
    image: torch.Tensor
    tokens: list[torch.Tensor]
    pyramid: dict[int, torch.Tensor]


class RomaV2:
    """Implements `DenseNetwork`. It calls the network's parts, so that features can be kept."""

    def __init__(self, network: Any, device: torch.device) -> None:
        self._network = network
        self._device = device

    @torch.inference_mode()
    def coarse_features(self, rgb: np.ndarray, side: int) -> _Coarse:
        image = image_tensor(rgb, square(side, _PATCH), self._device)
        return _Coarse(image, self._network.f(image), self._network.refiner_features(image))

    @torch.inference_mode()
    def fine_features(self, rgb: np.ndarray, long_side: int) -> dict[int, torch.Tensor]:
        size = fit_long_side(size_of(rgb), long_side, _COARSEST_REFINER)
        return self._network.refiner_features(image_tensor(rgb, size, self._device))

    @torch.inference_mode()
    def fields(self, sources: Sequence[Features], target: Features) -> list[DenseField]:
        count = len(sources)
        ours, theirs = [source.coarse for source in sources], [target.coarse] * count
        # New lists: the matcher overwrites an entry of those that it is given.
        tokens = (
            [torch.cat(layer) for layer in zip(*(image.tokens for image in side), strict=True)]
            for side in (ours, theirs)
        )
        state = self._network.matcher(
            *tokens,
            img_A=torch.cat([image.image for image in ours]),
            img_B=torch.cat([image.image for image in theirs]),
            bidirectional=False,
        )
        warp, confidence = self._refine(
            state["warp_AB"],
            state["confidence_AB"],
            stack_pyramids([image.pyramid for image in ours]),
            stack_pyramids([image.pyramid for image in theirs]),
        )
        if target.fine is not None:
            # Precision is in the pixels of its own pass, so only the overlap carries over.
            warp, confidence = self._refine(
                warp,
                confidence[..., :1],
                stack_pyramids([source.fine for source in sources]),
                stack_pyramids([target.fine] * count),
            )
        overlap = confidence[..., 0].sigmoid()
        precision = confidence[..., [1, 2, 2, 3]].unflatten(-1, (2, 2))
        return list(map(DenseField, to_numpy(warp), to_numpy(overlap), to_numpy(precision)))

    def _refine(
        self,
        warp: torch.Tensor,
        confidence: torch.Tensor,
        source: dict[int, torch.Tensor],
        target: dict[int, torch.Tensor],
    ) -> tuple[torch.Tensor, torch.Tensor]:
        network = self._network
        height, width = source[1].shape[1:3]
        zoom = [width / network.anchor_width, height / network.anchor_height]
        for stride, refiner in network.refiners.items():
            ours, theirs = source[int(stride)], target[int(stride)]
            refined = refiner(
                f_A=ours,
                f_B=theirs,
                prev_warp=_resized_like(warp, ours),
                prev_confidence=_resized_like(confidence, ours),
                scale_factor=torch.tensor(zoom, device=self._device),
            )
            warp, confidence = refined["warp"], refined["confidence"]
        return warp, confidence


def _resized_like(values: torch.Tensor, other: torch.Tensor) -> torch.Tensor:
    planes = values.permute(0, 3, 1, 2)
    planes = torch.nn.functional.interpolate(planes, other.shape[1:3], mode="bilinear")
    return planes.permute(0, 2, 3, 1)


def load(setup: Setup) -> RomaV2:
    return RomaV2(load_network(setup), setup.device)


def load_network(setup: Setup) -> Any:
    import romav2

    logging.getLogger("romav2").setLevel(logging.WARNING)
    # Its feature pyramid asks for CUDA's mixed precision on every device.
    warnings.filterwarnings("ignore", message=".*CUDA is not available.*")
    _set_device(setup.device)
    _bound_correlation()

    def backbone(repo_or_dir: str, model: str, **_: Any) -> Any:
        # Only DINOv3's code: its weights are in RoMa's checkpoint.
        repository, _colon, commit = repo_or_dir.partition(":")
        return setup.weights.code(repository, commit, model, pretrained=False)

    with serving(setup.weights.state(_WEIGHTS)), mock.patch.object(torch.hub, "load", backbone):
        network = romav2.RoMaV2()
    # The package stores the backbone's forward on its class, where it would never be freed.
    network.f.forward = types.MethodType(type(network.f).forward, network.f)
    del type(network.f).forward
    return network


def _bound_correlation() -> None:
    """Without its compiled kernel, the package samples the windows of all pixels at once."""
    module: Any = sys.modules["romav2.local_correlation"]
    if not isinstance(module.native_torch_local_corr, functools.partial):
        module.native_torch_local_corr = functools.partial(
            _correlate_in_bands, module.native_torch_local_corr
        )


def _correlate_in_bands(
    correlate: Callable[..., torch.Tensor],
    source: torch.Tensor,
    target: torch.Tensor,
    warp: torch.Tensor,
    window: torch.Tensor,
    batch: int,
    offsets: int,
    channels: int,
    radius: int,
    height: int,
    width: int,
    *rest: Any,
) -> torch.Tensor:
    """(B, K, H, W), from a few rows of the source at a time against the whole target."""
    rows = max(1, _MAX_SAMPLES // (channels * width * offsets))
    shape = batch, offsets, channels, radius
    bands = [
        correlate(band, target, band_warp, window, *shape, band.shape[2], width, *rest)
        for band, band_warp in zip(source.split(rows, dim=2), warp.split(rows, dim=1), strict=True)
    ]
    return torch.cat(bands, dim=2)


def _set_device(device: torch.device) -> None:
    """The package picks a device when it is imported, and each module has its own copy."""
    for name, module in list(sys.modules.items()):
        if name.startswith("romav2.") and isinstance(vars(module).get("device"), torch.device):
            vars(module)["device"] = device
