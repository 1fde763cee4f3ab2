"""The front end's stages in order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pycolmap

from vidmap_hloc.formats.hloc_writer import write_features, write_matches
from vidmap_hloc.formats.keyframe_store import KeyframeStore
from vidmap_hloc.formats.run_folder import HlocFiles, RunFolder, image_name
from vidmap_hloc.geometry.cameras import prior_camera
from vidmap_hloc.pipeline.front_end.features import DepthGaps, Features, gather_features
from vidmap_hloc.pipeline.front_end.inputs import Inputs
from vidmap_hloc.pipeline.front_end.loops import search_loops
from vidmap_hloc.pipeline.front_end.priors import predict_depth, predict_focal, predict_masks
from vidmap_hloc.pipeline.front_end.retracking import Retracking, retrack, search_loops_again
from vidmap_hloc.pipeline.front_end.tracks import track_video
from vidmap_hloc.scene.correspondences import Correspondences, Pair
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.workers import Watch
from vidmap_hloc.tracking.export import TrackExport
from vidmap_hloc.video.frame_times import FrameTimes


@dataclass(frozen=True)
class Tracked:
    store: KeyframeStore
    features: Features
    pairs: list[Pair]
    is_panorama: bool
    frame_indices: list[int]  # of all frames that were read
    frame_times: Sequence[float]
    depth_gaps: DepthGaps | None  # None if no depth was asked for
    warnings: list[str]
    masks: list[Path] | None  # of the mask model, for each keyframe
    key: tuple[str, object]  # of the first and the second pass, for the caches that follow
    folder_times: FrameTimes | None = None
    depth_scale: float | None = None  # units a metre in the user's depth maps
    even_light: bool = False  # it was tracked without its light
    turns: Mapping[int, int] = field(default_factory=dict)  # see `FrameSource`
    frame_order: list[int] | None = None  # the own index of each of `frame_indices`, if reordered

    def correspondences(self, camera: pycolmap.Camera | None) -> Correspondences:
        """As its files give them back. Without a `camera`, a weak prior is made."""
        own, zeros = self.features, np.zeros(len(self.store), int)
        camera = camera or prior_camera(own.export.size, own.focal, self.is_panorama)
        return Correspondences(
            own.names, [camera], zeros, own.keypoints, self.pairs, own.times, zeros
        )

    def write(self, files: HlocFiles, watch: Watch = iter) -> None:
        own = self.features
        images = map(own.image, watch(range(len(own.names))))
        write_features(
            files.features, images, own.focal, own.keypoints.depth_focal, self.is_panorama
        )
        write_matches(files.matches, files.pairs, own.names, own.export.counts, watch(self.pairs))


def run_front_end(
    inputs: Inputs,
    folder: RunFolder,
    progress: Progress,
    keep_file_names: bool = False,
    retracking: Retracking | None = None,
) -> Tracked:
    """With `keep_file_names`, keyframes are named as their files are.

    With `retracking`, the first pass comes from the cache.
    """
    inputs, keyframes = track_video(inputs, folder.cache, progress)
    loops = search_loops(inputs, keyframes, folder.cache / "loops", progress)
    predicted_focal = predict_focal(inputs, keyframes, folder.cache / "focal", progress)
    focal = predicted_focal or inputs.source.tagged_focal
    predicted = predict_depth(inputs, keyframes, focal, folder.cache / "depth", progress)
    masks = predict_masks(inputs, keyframes, folder.cache / "masks", progress)
    store, source = keyframes.store, inputs.source
    if retracking:
        store = retrack(inputs, keyframes, retracking, progress)
        loops = search_loops_again(inputs, keyframes, loops, store, retracking, progress)
    with progress.stage("reading matches"):
        indices = list(map(source.own_index, store.indices))
        names = [
            file_name if keep_file_names and file_name else image_name(index)
            for index, file_name in zip(indices, keyframes.file_names, strict=True)
        ]
        export = TrackExport(store, loops, source.size, source.working_size)
        depth = predicted if inputs.depth is None else inputs.depth
        features = gather_features(export, names, keyframes, indices, focal, depth, masks)
        pairs = list(export.pairs((1, *inputs.options.tracking.hops)))
    return Tracked(
        store,
        features,
        pairs,
        source.is_panorama,
        keyframes.frame_indices,
        keyframes.frame_times,
        None if depth is None else features.depth_gaps(),
        keyframes.warnings + _model_warnings(inputs, predicted_focal),
        masks,
        (keyframes.key, retracking and retracking.key),
        source.folder_times,
        inputs.depth.units_per_metre if inputs.depth else None,
        inputs.models.even_light,
        source.turns,
        [*source.order.values()] if source.order else None,
    )


def _model_warnings(inputs: Inputs, focal: float | None) -> list[str]:
    chosen, asked = inputs.chosen, inputs.options.models
    warnings = [] if inputs.depth is None else list(inputs.depth.warnings)
    if inputs.models.even_light and chosen.even_light == "auto":
        warnings.append("The light flickers or moves with the camera, so tracking ignored it.")
    if chosen.depth != asked.depth and inputs.depth is None:
        warnings.append(f"The video is a panorama, so {asked.depth} was not run.")
    elif chosen.depth != asked.depth:
        warnings.append(
            f"Depth comes from {inputs.footage.depth_dir}, so {asked.depth} was not run."
        )
    if chosen.focal != "none" and focal is None:
        warnings.append(f"{chosen.focal} found no focal, so calibration starts from a guess.")
    return warnings
