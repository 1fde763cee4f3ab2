"""From frames to the three files that the mapper reads."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from vidmap_hloc.correspondences import Pair, guess_camera
from vidmap_hloc.errors import InputError
from vidmap_hloc.formats.hloc_writer import ImageFeatures, write_features, write_matches
from vidmap_hloc.formats.keyframe_store import KeyframeStore, image_name, load_loops, save_loops
from vidmap_hloc.keyframe import Keyframe, LoopMatches
from vidmap_hloc.models.factory import Models
from vidmap_hloc.models.options import DENSE_MATCHERS, ModelOptions
from vidmap_hloc.options import Options
from vidmap_hloc.parallel import Background, prefetch
from vidmap_hloc.pipeline.cache import StageCache, fingerprint
from vidmap_hloc.pipeline.priors import PredictedDepth, predict_focal
from vidmap_hloc.progress import Progress
from vidmap_hloc.tracking.export import TrackExport
from vidmap_hloc.tracking.loops import find_loops
from vidmap_hloc.tracking.span import ViewedFrame
from vidmap_hloc.tracking.tracker import Tracker
from vidmap_hloc.video.depth import DepthFolder
from vidmap_hloc.video.source import Frame, FrameSource, open_frames

MIN_FRAMES = 3


@dataclass(frozen=True)
class Footage:
    """The user's input."""

    path: Path
    mask: Path | None = None
    depth_dir: Path | None = None


@dataclass(frozen=True)
class HlocFiles:
    features: Path
    matches: Path
    pairs: Path

    @staticmethod
    def inside(folder: Path) -> "HlocFiles":
        return HlocFiles(folder / "features.h5", folder / "matches.h5", folder / "pairs.txt")


@dataclass
class DepthGaps:
    keyframes: int = 0  # without any depth
    keypoints: int = 0  # in the holes of the other keyframes


@dataclass(frozen=True)
class Tracked:
    store: KeyframeStore
    frame_indices: list[int]  # of all frames that were read
    depth_gaps: DepthGaps | None  # None if no depth was asked for
    warnings: list[str]


@dataclass(frozen=True)
class UnwrittenMatches:
    """Left to the caller, who may have something else to do meanwhile."""

    names: list[str]
    counts: list[int]  # of each image's keypoints
    pairs: Iterable[Pair]  # made on the way, once

    def write(self, files: HlocFiles) -> None:
        write_matches(files.matches, files.pairs, self.names, self.counts, self.pairs)


class FrontEnd:
    """Making one checks input and models; `run` does the work, less what its cache holds."""

    def __init__(
        self, footage: Footage, options: Options, threads: int, progress: Progress
    ) -> None:
        self._footage = footage
        self._options = options
        self._threads = threads
        self._progress = progress
        self.source: FrameSource = open_frames(footage.path, options.video, footage.mask, threads)
        self._depth = (
            DepthFolder(footage.depth_dir, self.source.size) if footage.depth_dir else None
        )
        self._chosen = _models_in_use(options, has_depth=self._depth is not None)
        # Last, because it may download.
        self._models = Models(self._chosen, threads)

    def run(
        self, cache_folder: Path, files: HlocFiles, keep_file_names: bool = False
    ) -> tuple[Tracked, UnwrittenMatches]:
        """Writes the features. With `keep_file_names`, keyframes are named as their files are."""
        footage, options, chosen = self._footage, self._options, self._chosen
        inputs = (
            fingerprint(footage.path),
            fingerprint(footage.mask),
            options.video,
            options.tracking,
            self._matching_key(chosen.track_size),
        )
        tracking = StageCache(cache_folder / "tracks", *inputs)
        store = KeyframeStore(tracking.folder, self.source.working_size)
        with self._progress.stage("tracking"), self._models.stage():
            read = tracking.result or tracking.finish(**self._track(store))
        if len(read["indices"]) < MIN_FRAMES:
            raise InputError(
                f"{footage.path} is too short to solve: it gives {len(read['indices'])} "
                f"of the {MIN_FRAMES} frames needed at least."
            )
        with self._progress.stage("loop search"), self._models.stage():
            keys = self._matching_key(chosen.loop_size), self._model_key(chosen.retrieval)
            loops = self._loops(
                store, StageCache(cache_folder / "loops", tracking.key, options.loops, keys)
            )
        focal = self._focal(store, cache_folder / "focal", tracking.key)
        predicted = self._predicted_depth(store, cache_folder / "depth", tracking.key, focal)
        file_name_of = dict(zip(read["indices"], read["file_names"], strict=True))
        file_names = [file_name_of[index] for index in store.indices]
        with self._progress.stage("writing matches"):
            names = file_names if keep_file_names else list(map(image_name, store.indices))
            export = TrackExport(store, loops, names, self.source.size, self.source.working_size)
            # Old matches must not be left beside new features.
            for path in (files.pairs, files.matches):
                path.unlink(missing_ok=True)
            gaps = self._write_features(export, store, file_names, focal, predicted, files.features)
        warnings = read["warnings"] + (self._depth.warnings if self._depth else [])
        if chosen.depth != options.models.depth:
            warnings.append(
                f"Depth comes from {footage.depth_dir}, so {options.models.depth} was not run."
            )
        if chosen.focal != "none" and focal is None:
            warnings.append(f"{chosen.focal} found no focal, so calibration starts from a guess.")
        has_depth = self._depth is not None or predicted is not None
        tracked = Tracked(store, read["indices"], gaps if has_depth else None, warnings)
        pairs = export.pairs((1, *options.tracking.hops))
        return tracked, UnwrittenMatches(names, export.counts, pairs)

    def _model_key(self, name: str) -> object:
        """Not the device or the batch size: a run may go on with others."""
        return name, [fingerprint(path) for path in self._models.user_files(name)]

    def _matching_key(self, fine_size: int) -> object:
        chosen = self._chosen
        return (
            self._model_key(chosen.matcher),
            (chosen.coarse_size, fine_size) if chosen.matcher in DENSE_MATCHERS else None,
            self._model_key(chosen.detector),
            chosen.keypoints if chosen.detector == "aliked" else None,
        )

    def _focal(self, store: KeyframeStore, folder: Path, tracks_key: str) -> float | None:
        chosen = self._chosen
        if chosen.focal == "none":
            return None
        cache = StageCache(folder, tracks_key, self._model_key(chosen.focal), chosen.focal_views)
        with self._progress.stage("focal prior"):
            return predict_focal(store, self._models, cache, self._progress)

    def _predicted_depth(
        self, store: KeyframeStore, folder: Path, tracks_key: str, focal: float | None
    ) -> PredictedDepth | None:
        chosen = self._chosen
        if chosen.depth == "none":
            return None
        cache = StageCache(folder, tracks_key, self._model_key(chosen.depth), chosen.depth_size)
        focal = focal or guess_camera(*self.source.size).focal_length
        with self._progress.stage("depth"):
            return PredictedDepth(store, self._models, cache, focal, self._progress)

    def _track(self, store: KeyframeStore) -> dict[str, list]:
        matcher = self._models.matcher(self._threads)
        indices, file_names = [], []
        resumed = [store.keyframe(k) for k in range(len(store))[-self._options.tracking.window :]]
        window = [keyframe.index for keyframe in resumed]
        done = max(window, default=-1)

        def viewed_frames() -> Iterator[ViewedFrame]:
            for frame in self.source:
                indices.append(frame.index)
                file_names.append(frame.file_name)
                if frame.index > done or frame.index in window:
                    yield ViewedFrame(frame, matcher.view(frame))

        def emit(keyframe: Keyframe, frame: Frame) -> None:
            if keyframe.index > done:
                storing.start(lambda: store.add(keyframe, frame.rgb(), frame.mask))

        seeder, options = self._models.seeder(), self._options.tracking
        frames = prefetch(viewed_frames(), self._threads)
        for_seeds = self._threads if self._chosen.detector == "corners" else 1
        with Background(self._threads) as storing, Background(for_seeds) as seeding:
            tracker = Tracker(matcher, seeder, options, emit, seeding)
            tracker.run(self._progress(frames, "Tracking", self.source.expected_frames), resumed)
        return {"indices": indices, "file_names": file_names, "warnings": self.source.warnings}

    def _loops(self, store: KeyframeStore, cache: StageCache) -> Sequence[LoopMatches]:
        if not self._options.loops.enabled:
            return []
        path = cache.folder / "matches"
        if cache.result is None:
            loops = find_loops(
                store.pictures(),
                store.seen_tracks(),
                self._models.matcher(1, for_loops=True),
                self._models.retrieval(),
                self._options.tracking,
                self._options.loops,
                # A network has threads of its own.
                self._threads if self._chosen.matcher == "patch" else 1,
                self._progress,
            )
            save_loops(path, loops)
            cache.finish()
        return load_loops(path)

    def _write_features(
        self,
        export: TrackExport,
        store: KeyframeStore,
        file_names: list[str | None],
        focal: float | None,
        predicted: PredictedDepth | None,
        path: Path,
    ) -> DepthGaps:
        gaps = DepthGaps()

        def depth_of(position: int) -> np.ndarray | None:
            if self._depth is not None:
                return self._depth.read(store.indices[position], file_names[position])
            return predicted.read(position) if predicted else None

        def counted(image: ImageFeatures) -> ImageFeatures:
            if image.depth is None or not image.depth.any():
                gaps.keyframes += 1
            else:
                gaps.keypoints += int((image.depth == 0).sum())
            return image

        depth_focal = predicted.focal if predicted else None
        write_features(path, map(counted, export.images(depth_of)), focal, depth_focal)
        return gaps


def _models_in_use(options: Options, has_depth: bool) -> ModelOptions:
    """Without those that would never run, and so need not be installed."""
    return replace(
        options.models,
        depth="none" if has_depth else options.models.depth,
        retrieval=options.models.retrieval if options.loops.enabled else "vlad",
    )
