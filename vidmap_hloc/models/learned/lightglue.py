"""LightGlue (Lindenberger et al. 2023) on ALIKED keypoints, through kornia."""

import re
from typing import Any

import numpy as np
import torch

from vidmap_hloc.models.learned.runtime import Setup
from vidmap_hloc.models.learned.tensors import to_numpy
from vidmap_hloc.models.learned.weights import require_all
from vidmap_hloc.models.sparse_matcher import Keypoints

_WEIGHTS = "https://github.com/cvg/LightGlue/releases/download/v0.1_arxiv/aliked_lightglue.pth"


class LightGlue:
    """Implements `KeypointMatcher`."""

    def __init__(self, network: Any, device: torch.device) -> None:
        self._network = network
        self._device = device

    @torch.inference_mode()
    def __call__(
        self, source: Keypoints, target: Keypoints, size: tuple[int, int]
    ) -> tuple[np.ndarray, np.ndarray]:
        def inputs(keypoints: Keypoints) -> dict[str, torch.Tensor]:
            arrays = {
                "keypoints": keypoints.xy,
                "descriptors": keypoints.descriptors,
                "image_size": np.array(size, np.float32),
            }
            return {key: torch.tensor(a, device=self._device)[None] for key, a in arrays.items()}

        result = self._network({"image0": inputs(source), "image1": inputs(target)})
        return result["matches0"][0].cpu().numpy(), to_numpy(result["matching_scores0"][0])


def load(setup: Setup) -> LightGlue:
    return LightGlue(load_network(setup), setup.device)


def load_network(setup: Setup) -> Any:
    import kornia.feature

    network = kornia.feature.LightGlue(None, input_dim=128)
    # The published file has the layer names of LightGlue's first release.
    state = {
        re.sub(r"^(self_attn|cross_attn)\.(\d+)", r"transformers.\2.\1", key): value
        for key, value in setup.weights.state(_WEIGHTS).items()
    }
    missing = network.load_state_dict(state, strict=False).missing_keys
    require_all(set(missing) & dict(network.named_parameters()).keys())
    return network.eval().to(setup.device)
