"""The object detectors of transformers, as masks of what may move."""

from typing import Any

import numpy as np
import torch

from vidmap_hloc.geometry.sizes import resize, size_of
from vidmap_hloc.models.learned.runtime import Setup
from vidmap_hloc.models.learned.tensors import fit_long_side, to_numpy
from vidmap_hloc.models.learned.weights import pretrained_network
from vidmap_hloc.models.protocols import Picture
from vidmap_hloc.support.errors import InputError

_REPOSITORIES = {"rtdetr": "PekingU/rtdetr_v2_r18vd"}
# COCO's classes, in both of their spellings.
_VEHICLES = "bicycle car motorcycle motorbike airplane aeroplane bus train truck boat"
_MOVABLE = f"person {_VEHICLES} bird cat dog horse sheep cow elephant bear zebra giraffe".split()
_MIN_SCORE = 0.5
_INPUT_SIDE, _MASK_SIDE = 640, 320


class TransformersDetector:
    """Implements `MaskModel`, with boxes."""

    def __init__(
        self, network: Any, processor: Any, labels: list[int], device: torch.device
    ) -> None:
        self._network = network
        self._processor = processor
        self._labels = labels
        self._device = device

    @torch.inference_mode()
    def __call__(self, picture: Picture) -> np.ndarray:
        rgb = picture.rgb()
        width, height = fit_long_side(size_of(rgb), _MASK_SIDE)
        rgb = resize(rgb, fit_long_side(size_of(rgb), _INPUT_SIDE))
        # A network without a fixed input would be given 800 rows, at three times the cost.
        has_fixed_input = bool(self._processor.size.get("height"))
        inputs = self._processor(images=rgb, do_resize=has_fixed_input, return_tensors="pt")
        (found,) = self._processor.post_process_object_detection(
            self._network(**inputs.to(self._device)), _MIN_SCORE, target_sizes=[(height, width)]
        )
        boxes = to_numpy(found["boxes"])[np.isin(to_numpy(found["labels"]), self._labels)]
        mask = np.zeros((height, width), bool)
        for left, top, right, bottom in boxes.clip(0).round().astype(int):
            mask[top:bottom, left:right] = True
        return mask


def load(setup: Setup) -> TransformersDetector:
    import transformers

    name = _REPOSITORIES.get(setup.options.masks, setup.options.masks)
    config = setup.weights.pretrained(transformers.AutoConfig, name)
    labels = [int(label) for label, text in config.id2label.items() if text.lower() in _MOVABLE]
    if not labels:
        raise InputError(f"{name} knows no people, vehicles or animals. Use --mask-model rtdetr")
    processor = setup.weights.pretrained(transformers.AutoImageProcessor, name)
    network = pretrained_network(setup.weights, transformers.AutoModelForObjectDetection, name)
    return TransformersDetector(network.to(setup.device), processor, labels, setup.device)
