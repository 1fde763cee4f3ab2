"""Makes the models of a run, each when its stage starts."""

import contextlib
import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vidmap_hloc.models.corners import corner_seeds
from vidmap_hloc.models.dense_matcher import DenseMatcher
from vidmap_hloc.models.even_light import evenly_lit
from vidmap_hloc.models.grid_seeds import with_grid
from vidmap_hloc.models.learned import catalog
from vidmap_hloc.models.options import DENSE_MATCHERS, ModelOptions
from vidmap_hloc.models.panorama import PanoramaMatcher
from vidmap_hloc.models.patch_matcher import PatchMatcher
from vidmap_hloc.models.protocols import (
    DepthModel,
    FocalModel,
    MaskModel,
    Matcher,
    Picture,
    Retrieval,
    Seeder,
)
from vidmap_hloc.models.sift import Sift, SiftCache
from vidmap_hloc.models.sparse_matcher import SparseMatcher
from vidmap_hloc.models.vlad import VladRetrieval
from vidmap_hloc.support.errors import InputError


def _even_corners(picture: Picture, count: int) -> tuple[np.ndarray, np.ndarray]:
    return corner_seeds(evenly_lit(picture), count)


class Models:
    """Making one tries every chosen network, so that none can fail to load hours later.

    Ask for models only inside `stage`. Torch is imported only if a network is chosen.
    """

    def __init__(self, options: ModelOptions, threads: int, for_panoramas: bool = False) -> None:
        self._for_panoramas = for_panoramas
        self._options = options
        self._threads = threads
        self.even_light = options.even_light == "always"
        self.sift: Sift = SiftCache(self.even_light)
        self._networks: Any = None
        chosen = options.matcher, options.detector, options.retrieval, options.focal, options.depth
        learned = list(filter(catalog.is_learned, chosen))
        learned += [] if options.masks == "none" else [catalog.MASK_MODEL]
        if learned:
            catalog.check_packages(learned)
            catalog.import_package("torch")
            from vidmap_hloc.models.learned.networks import Networks

            self._networks = Networks(options, threads)
            for name in learned:
                with self.stage():
                    self._networks.get(name)
        elif options.device not in ("auto", "cpu"):
            raise InputError(
                f"No chosen model can run on {options.device}. "
                "Add --preset paper or a learned model, or leave out --device."
            )

    @contextlib.contextmanager
    def stage(self) -> Iterator[None]:
        """The networks that are loaded inside are freed at the end."""
        with self._networks.stage() if self._networks else contextlib.nullcontext():
            yield

    def anew(self, even_light: bool = False) -> "Models":
        """With nothing kept of earlier pictures. With `even_light`, without their light."""
        models = copy.copy(self)
        models.even_light |= even_light
        models.sift = SiftCache(models.even_light)
        return models

    def across_videos(self, sift: Sift, are_alike: bool) -> "Models":
        """For the pictures of several videos. Only patches match those of other sizes or kinds."""
        models = copy.copy(self)
        models.sift = sift
        if not are_alike:
            models._options, models._for_panoramas = replace(self._options, matcher="patch"), False
        return models

    def user_files(self, name: str) -> list[Path]:
        """What a model read from the user's weights folder."""
        return self._networks.user_files.get(name, []) if self._networks else []

    def matcher(self, threads: int, for_loops: bool = False) -> Matcher:
        if self._for_panoramas:
            # Its charts are other pictures than the ones that retrieval describes.
            return PanoramaMatcher(
                self._plain_matcher(SiftCache(self.even_light), threads, for_loops)
            )
        return self._plain_matcher(self.sift, threads, for_loops)

    def _plain_matcher(self, sift: Sift, threads: int, for_loops: bool) -> Matcher:
        options = self._options
        if options.matcher in DENSE_MATCHERS:
            return DenseMatcher(
                lambda: self._networks.get(options.matcher),
                options.coarse_size,
                options.loop_size if for_loops else options.track_size,
                options.batch_size,
            )
        patches = PatchMatcher(sift, threads, self.even_light)
        if options.matcher == "lightglue":
            detector, pair = self._networks.get("aliked"), self._networks.get("lightglue")
            return SparseMatcher(detector.keypoints, pair, patches)
        return patches

    def seeder(self) -> Seeder:
        options = self._options
        corners = _even_corners if self.even_light else corner_seeds
        detector = self._networks.get("aliked") if options.detector == "aliked" else corners
        return with_grid(detector) if options.matcher in DENSE_MATCHERS else detector

    def retrieval(self) -> Retrieval:
        if self._options.retrieval == "vlad":
            return VladRetrieval(self.sift, self._threads)

        def describe(pictures: Sequence[Picture]) -> np.ndarray:
            # A stage of its own, so that it has gone before the dense matcher comes.
            with self.stage():
                return self._networks.get(self._options.retrieval)(pictures)

        return describe

    def depth(self) -> DepthModel:
        return self._networks.get(self._options.depth)

    def masks(self) -> MaskModel:
        return self._networks.get(catalog.MASK_MODEL)

    def focal(self) -> FocalModel:
        return self._networks.get(self._options.focal)
