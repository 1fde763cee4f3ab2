"""The front end's stages in order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from vidmap_hloc.formats.hloc_writer import write_matches
from vidmap_hloc.formats.keyframe_store import KeyframeStore
from vidmap_hloc.formats.run_folder import HlocFiles, RunFolder, image_name
from vidmap_hloc.pipeline.front_end.features import DepthGaps, write_keyframe_features
from vidmap_hloc.pipeline.front_end.inputs import Inputs
from vidmap_hloc.pipeline.front_end.loops import search_loops
from vidmap_hloc.pipeline.front_end.priors import predict_depth, predict_focal, predict_masks
from vidmap_hloc.pipeline.front_end.retracking import Retracking, retrack, search_loops_again
from vidmap_hloc.pipeline.front_end.tracks import track_video
from vidmap_hloc.scene.correspondences import Pair
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.tracking.export import TrackExport


@dataclass(frozen=True)
class Tracked:
    store: KeyframeStore
    frame_indices: list[int]  # of all frames that were read
    depth_gaps: DepthGaps | None  # None if no depth was asked for
    warnings: list[str]
    masks: list[Path] | None = None  # of the mask model, for each keyframe
    frame_times: Sequence[float] = ()
    key: object = None  # for the caches of the stages that read `store`


@dataclass(frozen=True)
class UnwrittenMatches:
    """Left to the caller, who may have something else to do meanwhile."""

    names: list[str]
    counts: list[int]  # of each image's keypoints
    pairs: Iterable[Pair]  # made on the way, once

    def write(self, files: HlocFiles) -> None:
        write_matches(files.matches, files.pairs, self.names, self.counts, self.pairs)


def run_front_end(
    inputs: Inputs,
    folder: RunFolder,
    progress: Progress,
    keep_file_names: bool = False,
    retracking: Retracking | None = None,
) -> tuple[Tracked, UnwrittenMatches]:
    """Writes the features. With `keep_file_names`, keyframes are named as their files are.

    With `retracking`, the first pass comes from the cache, and the files go to its folder.
    """
    keyframes = track_video(inputs, folder.cache / "tracks", progress)
    loops = search_loops(inputs, keyframes, folder.cache / "loops", progress)
    predicted_focal = predict_focal(inputs, keyframes, folder.cache / "focal", progress)
    focal = predicted_focal or inputs.source.tagged_focal
    predicted = predict_depth(inputs, keyframes, focal, folder.cache / "depth", progress)
    masks = predict_masks(inputs, keyframes, folder.cache / "masks", progress)
    store, source, files = keyframes.store, inputs.source, folder.hloc
    if retracking:
        store, files = retrack(inputs, keyframes, retracking, progress), retracking.folder.hloc
        loops = search_loops_again(inputs, keyframes, loops, store, retracking, progress)
    with progress.stage("writing matches"):
        names = [
            file_name if keep_file_names and file_name else image_name(index)
            for index, file_name in zip(store.indices, keyframes.file_names, strict=True)
        ]
        export = TrackExport(store, loops, names, source.size, source.working_size)
        # Old matches must not be left beside new features.
        for path in (files.pairs, files.matches):
            path.unlink(missing_ok=True)
        depth = predicted if inputs.depth is None else inputs.depth
        gaps = write_keyframe_features(
            files.features, export, keyframes, focal, depth, masks, source.is_panorama
        )
    warnings = keyframes.warnings + _prior_warnings(inputs, predicted_focal)
    pairs = export.pairs((1, *inputs.options.tracking.hops))
    key = keyframes.key, retracking and retracking.key
    tracked = Tracked(
        store, keyframes.frame_indices, gaps, warnings, masks, keyframes.frame_times, key
    )
    return tracked, UnwrittenMatches(names, export.counts, pairs)


def _prior_warnings(inputs: Inputs, focal: float | None) -> list[str]:
    chosen, asked = inputs.chosen, inputs.options.models
    warnings = [] if inputs.depth is None else list(inputs.depth.warnings)
    if chosen.depth != asked.depth and inputs.depth is None:
        warnings.append(f"The video is a panorama, so {asked.depth} was not run.")
    elif chosen.depth != asked.depth:
        warnings.append(
            f"Depth comes from {inputs.footage.depth_dir}, so {asked.depth} was not run."
        )
    if chosen.focal != "none" and focal is None:
        warnings.append(f"{chosen.focal} found no focal, so calibration starts from a guess.")
    return warnings
