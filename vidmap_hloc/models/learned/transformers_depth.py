"""The metric depth models of transformers."""

from typing import Any

import torch

from vidmap_hloc.geometry.sizes import resize, size_of
from vidmap_hloc.models.learned.runtime import Setup
from vidmap_hloc.models.learned.tensors import fit_long_side, to_numpy
from vidmap_hloc.models.learned.weights import pretrained_network
from vidmap_hloc.models.protocols import DepthMap, Picture
from vidmap_hloc.support.errors import InputError

# Families whose every checkpoint is metric; the others say so in their configuration.
_METRIC_FAMILIES = ("depth_pro", "glpn", "tipsv2_dpt", "zoedepth")
_EXAMPLE = "depth-anything/Depth-Anything-V2-Metric-Indoor-Small-hf"
# GLPN runs at the size that it is given, and was trained near this one.
_GLPN_SIDE = 640


class TransformersDepth:
    """Implements `DepthModel`."""

    def __init__(self, network: Any, processor: Any, device: torch.device, long_side: int) -> None:
        self._network = network
        self._processor = processor
        self._device = device
        self._long_side = long_side

    @torch.inference_mode()
    def __call__(self, picture: Picture) -> DepthMap:
        rgb, family = picture.rgb(), self._network.config.model_type
        full_width = rgb.shape[1]
        width, height = fit_long_side(size_of(rgb), self._long_side)
        if family == "glpn":
            rgb = resize(rgb, fit_long_side(size_of(rgb), _GLPN_SIDE))
        inputs = self._processor(images=rgb, return_tensors="pt").to(self._device)
        # ZoeDepth pads its input, and needs the size to cut that off again.
        padding = {"source_sizes": [rgb.shape[:2]]} if family == "zoedepth" else {}
        (result,) = self._processor.post_process_depth_estimation(
            self._network(**inputs), target_sizes=[(height, width)], **padding
        )
        metres = to_numpy(result["predicted_depth"]).reshape(height, width)
        if family != "depth_pro":
            return DepthMap(metres)
        # Depth Pro scales to the focal that it predicts, or else to one image width.
        focal = width if result["focal_length"] is None else float(result["focal_length"])
        return DepthMap(metres, focal * full_width / width)


def load(setup: Setup) -> TransformersDepth:
    import transformers

    config = setup.weights.pretrained(transformers.AutoConfig, setup.name)
    is_metric = getattr(config, "depth_estimation_type", None) == "metric"
    if config.model_type == "prompt_depth_anything":
        raise InputError(f"{setup.name} needs sensor depth as a prompt. Use --depth {_EXAMPLE}")
    if not is_metric and config.model_type not in _METRIC_FAMILIES:
        raise InputError(
            f"{setup.name} does not give depth in metres. Use one that does: --depth {_EXAMPLE}"
        )
    processor = setup.weights.pretrained(transformers.AutoImageProcessor, setup.name)
    network = load_network(setup)
    return TransformersDepth(network, processor, setup.device, setup.options.depth_size)


def load_network(setup: Setup) -> Any:
    import transformers

    kind = transformers.AutoModelForDepthEstimation
    return pretrained_network(setup.weights, kind, setup.name).to(setup.device)
