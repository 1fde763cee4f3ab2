"""The stages that run a single-image model over the keyframes: focal, masks and depth."""

from pathlib import Path

import numpy as np

from vidmap_hloc.formats.atomic import atomic_path
from vidmap_hloc.formats.keyframe_store import KeyframeStore
from vidmap_hloc.geometry.cameras import guess_camera
from vidmap_hloc.models.factory import Models
from vidmap_hloc.models.learned.catalog import MASK_MODEL
from vidmap_hloc.pipeline.cache import StageCache
from vidmap_hloc.pipeline.front_end.inputs import Inputs
from vidmap_hloc.pipeline.front_end.keys import model_key
from vidmap_hloc.pipeline.front_end.tracks import TrackedKeyframes
from vidmap_hloc.support.progress import Progress

_HALF_MAX = float(np.finfo(np.float16).max)


def predict_focal(
    inputs: Inputs, keyframes: TrackedKeyframes, folder: Path, progress: Progress
) -> float | None:
    chosen, models = inputs.chosen, inputs.models
    if chosen.focal == "none":
        return None
    cache = StageCache(folder, keyframes.key, model_key(inputs, chosen.focal), chosen.focal_views)
    with progress.stage("focal prior"):
        if cache.result is not None:
            return cache.result["focal"]
        with models.stage():
            pictures = progress(keyframes.store.pictures(), "Focal")
            return cache.finish(focal=models.focal()(pictures))["focal"]


def predict_masks(
    inputs: Inputs, keyframes: TrackedKeyframes, folder: Path, progress: Progress
) -> list[Path] | None:
    """For each keyframe, a .npy file of the model's mask."""
    chosen, models, store = inputs.chosen, inputs.models, keyframes.store
    if chosen.masks == "none":
        return None
    cache = StageCache(folder, keyframes.key, model_key(inputs, MASK_MODEL), chosen.masks)
    paths, pictures = (
        [cache.folder / f"{index:06d}.npy" for index in store.indices],
        store.pictures(),
    )
    missing = [position for position, path in enumerate(paths) if not path.exists()]
    with progress.stage("masks"), models.stage():
        for position in progress(missing, "Masks"):
            with atomic_path(paths[position]) as temporary:
                np.save(temporary, models.masks()(pictures[position]))
    return paths


def predict_depth(
    inputs: Inputs,
    keyframes: TrackedKeyframes,
    focal: float | None,
    folder: Path,
    progress: Progress,
) -> "PredictedDepth | None":
    chosen = inputs.chosen
    if chosen.depth == "none":
        return None
    cache = StageCache(folder, keyframes.key, model_key(inputs, chosen.depth), chosen.depth_size)
    focal = focal or guess_camera(*inputs.source.size).focal_length
    with progress.stage("depth"):
        return PredictedDepth(keyframes.store, inputs.models, cache, focal, progress)


class PredictedDepth:
    """A model's depth maps of the keyframes, on disk. Making it predicts those that are missing."""

    def __init__(
        self,
        store: KeyframeStore,
        models: Models,
        cache: StageCache,
        focal_guess: float,
        progress: Progress,
    ) -> None:
        self._paths = [cache.folder / f"{index:06d}.npz" for index in store.indices]
        pictures = store.pictures()
        missing = [position for position, path in enumerate(self._paths) if not path.exists()]
        with models.stage():
            for position in progress(missing, "Depth"):
                depth = models.depth()(pictures[position])
                _save(self._paths[position], depth.metres, depth.focal)
        with np.load(self._paths[0]) as first:
            # The focal at which `read` gives metres; None if the depth does not depend on it.
            self.focal = focal_guess if "focal" in first else None

    def read(self, position: int) -> np.ndarray:
        with np.load(self._paths[position]) as saved:
            metres = saved["metres"].astype(np.float32)
            return (
                metres if self.focal is None else metres * np.float32(self.focal / saved["focal"])
            )


def _save(path: Path, metres: np.ndarray, focal: float | None) -> None:
    known = (metres > 0) & (metres < _HALF_MAX)
    if focal is not None and not 0 < focal < np.inf:
        known, focal = np.zeros_like(known), 1.0
    # Half precision is a hundred times finer than any prediction.
    metres = np.where(known, metres, 0).astype(np.float16)
    with atomic_path(path) as temporary:
        if focal is None:
            np.savez(temporary, metres=metres)
        else:
            np.savez(temporary, metres=metres, focal=focal)
