"""Depth Anything 3 (Lin et al. 2025), one view at a time."""

import os
import warnings
from typing import Any

import numpy as np
import torch

from vidmap_hloc.geometry.sizes import size_of
from vidmap_hloc.models.learned.runtime import Setup, half_precision, seeded
from vidmap_hloc.models.learned.tensors import fit_long_side, imagenet_tensor, to_numpy
from vidmap_hloc.models.learned.weights import require_all
from vidmap_hloc.models.protocols import DepthMap, Picture

# The package's name for the architecture, and the repository of the weights.
_VARIANTS = {
    "da3": ("da3metric-large", "depth-anything/DA3METRIC-LARGE"),
    "da3-nested": ("da3nested-giant-large", "depth-anything/DA3NESTED-GIANT-LARGE-1.1"),
}
_PATCH = 14
# Pixels of the network's input. The metric network's output is in metres at this focal.
_CANONICAL_FOCAL = 300.0
# From this score on, the network overwrites its depth with one far value.
_SKY = 0.3


class DepthAnything3:
    """Implements `DepthModel`."""

    def __init__(self, network: Any, device: torch.device, long_side: int) -> None:
        self._network = network
        self._device = device
        self._long_side = long_side

    @torch.inference_mode()
    def __call__(self, picture: Picture) -> DepthMap:
        rgb = picture.rgb()
        size = fit_long_side(size_of(rgb), self._long_side, _PATCH)
        views = imagenet_tensor(rgb, size, self._device)[None]
        # The nested network fits its scale to a random sample of the pixels.
        with half_precision(self._device), seeded(self._device):
            is_nested = hasattr(self._network, "da3_metric")
            depth, sky, focal = self._nested(views) if is_nested else self._metric(views)
        metres = np.where(to_numpy(sky[0, 0]) < _SKY, to_numpy(depth[0, 0]), np.float32(0))
        return DepthMap(metres, focal / float(np.divide(size, size_of(rgb)).mean()))

    def _metric(self, views: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, float]:
        output = self._network(views)
        return output["depth"], output["sky"], _CANONICAL_FOCAL

    def _nested(self, views: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, float]:
        """It scales to the focal that it predicts itself, and returns no sky."""
        skies = []
        hook = self._network.da3_metric.register_forward_hook(
            lambda _module, _inputs, output: skies.append(output["sky"])
        )
        try:
            output = self._network(views)
        except AssertionError:
            # It refuses a picture that is all sky.
            if not skies or (skies[0] < _SKY).float().mean() > 0.01:
                raise
            return torch.zeros_like(skies[0]), skies[0], _CANONICAL_FOCAL
        finally:
            hook.remove()
        return output["depth"], skies[0], float(output["intrinsics"][0, 0].diagonal()[:2].mean())


def load(setup: Setup) -> DepthAnything3:
    return DepthAnything3(load_network(setup), setup.device, setup.options.depth_size)


def load_network(setup: Setup) -> Any:
    import safetensors.torch

    architecture, repository = _VARIANTS[setup.name]
    path = setup.weights.hub_file(repository, "model.safetensors")
    network = build_network(architecture)
    # The file is of the package's wrapper, which needs a dozen more packages.
    wrapper = torch.nn.ModuleDict({"model": network})
    require_all(safetensors.torch.load_model(wrapper, path, strict=False)[0])
    return network.eval().to(setup.device)


def build_network(architecture: str) -> Any:
    """With random weights."""
    os.environ.setdefault("DA3_LOG_LEVEL", "ERROR")
    with warnings.catch_warnings(action="ignore"):
        from depth_anything_3 import cfg, registry

        config = cfg.load_config(registry.MODEL_REGISTRY[architecture])
        if "anyview" in config:
            # Gaussian splats are not needed.
            config.anyview.gs_head = config.anyview.gs_adapter = None
        return cfg.create_object(config)
