"""A focal from GeoCalib (Veicht et al. 2024): each view alone, then the surest ones together."""

import heapq
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch

from vidmap_hloc.geometry.sizes import size_of
from vidmap_hloc.models.learned.runtime import Setup, seeded
from vidmap_hloc.models.learned.tensors import fit_long_side, image_tensor
from vidmap_hloc.models.learned.weights import serving
from vidmap_hloc.models.protocols import Picture

_WEIGHTS = "https://github.com/cvg/GeoCalib/releases/download/v1.0/geocalib-pinhole.tar"
# The size at which the network runs; shrinking first keeps the batch small.
_SHORT_SIDE = 320


class _View(NamedTuple):
    relative_sigma: float  # of its own focal
    image: torch.Tensor
    scale: np.ndarray  # (2,) from full size to the image


class GeoCalib:
    """Implements `FocalModel`."""

    def __init__(self, network: Any, device: torch.device, num_views: int) -> None:
        self._network = network
        self._device = device
        self._num_views = num_views

    # Not inference mode, under which the package's optimiser could not take derivatives.
    @torch.no_grad()
    def __call__(self, pictures: Iterable[Picture]) -> float | None:
        # Its decoders factorise their features, starting from random bases.
        with seeded(self._device):
            return self._fit(pictures)

    def _fit(self, pictures: Iterable[Picture]) -> float | None:
        surest = heapq.nsmallest(
            self._num_views, self._rated(pictures), key=lambda view: view.relative_sigma
        )
        if not surest:
            return None
        images = torch.cat([view.image for view in surest])
        shared = self._network.calibrate(images, shared_intrinsics=len(surest) > 1)
        focal = float((shared["camera"].f[0].cpu().numpy() / surest[0].scale).mean())
        return focal if 0 < focal < math.inf else None

    def _rated(self, pictures: Iterable[Picture]) -> Iterator[_View]:
        for picture in pictures:
            rgb = picture.rgb()
            full = size_of(rgb)
            size = fit_long_side(full, round(_SHORT_SIDE * max(full) / min(full)))
            image = image_tensor(rgb, size, self._device)
            try:
                alone = self._network.calibrate(image)
            except torch.linalg.LinAlgError:  # a view that fixes nothing, such as a black one
                continue
            sigma = float(alone["focal_uncertainty"][0] / alone["camera"].f[0, 1])
            if 0 < sigma < math.inf:
                yield _View(sigma, image, np.divide(size, full))


def load(setup: Setup) -> GeoCalib:
    return GeoCalib(load_network(setup), setup.device, setup.options.focal_views)


def load_network(setup: Setup) -> Any:
    import geocalib

    # A training checkpoint, which the package too unpickles in full.
    with serving(setup.weights.state(_WEIGHTS, only_tensors=False)):
        return geocalib.GeoCalib(weights="pinhole").to(setup.device)
