"""From frames to the three files that the mapper reads."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vidmap_hloc.errors import InputError
from vidmap_hloc.formats.hloc_writer import write_features, write_matches
from vidmap_hloc.formats.keyframe_store import KeyframeStore, image_name, load_loops, save_loops
from vidmap_hloc.keyframe import Keyframe, LoopMatches
from vidmap_hloc.models.factory import Models
from vidmap_hloc.options import Options
from vidmap_hloc.parallel import prefetch
from vidmap_hloc.pipeline.cache import StageCache, fingerprint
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


@dataclass(frozen=True)
class Tracked:
    store: KeyframeStore
    frame_indices: list[int]  # of all frames that were read
    num_without_depth: int | None  # keyframes; None if no depth was asked for
    warnings: list[str]


class FrontEnd:
    """Making one checks the input; `run` does the work, less what its cache holds."""

    def __init__(
        self, footage: Footage, options: Options, threads: int, progress: Progress
    ) -> None:
        self._footage = footage
        self._options = options
        self._threads = threads
        self._progress = progress
        self._models = Models(threads)
        self.source: FrameSource = open_frames(footage.path, options.video, footage.mask)
        self._depth = (
            DepthFolder(footage.depth_dir, self.source.size) if footage.depth_dir else None
        )

    def run(self, cache_folder: Path, files: HlocFiles, keep_file_names: bool = False) -> Tracked:
        """With `keep_file_names`, the keyframes of a frame folder are named as their files are."""
        footage, options = self._footage, self._options
        inputs = (
            fingerprint(footage.path),
            fingerprint(footage.mask),
            options.video,
            options.tracking,
        )
        tracking = StageCache(cache_folder / "tracks", *inputs)
        store = KeyframeStore(tracking.folder, self.source.working_size)
        with self._progress.stage("tracking"):
            read = tracking.result or tracking.finish(**self._track(store))
        if len(read["indices"]) < MIN_FRAMES:
            raise InputError(
                f"{footage.path} is too short to solve: it gives {len(read['indices'])} "
                f"of the {MIN_FRAMES} frames needed at least."
            )
        with self._progress.stage("loop search"):
            loops = self._loops(
                store, StageCache(cache_folder / "loops", tracking.key, options.loops)
            )
        file_name_of = dict(zip(read["indices"], read["file_names"], strict=True))
        file_names = [file_name_of[index] for index in store.indices]
        with self._progress.stage("writing matches"):
            names = file_names if keep_file_names else list(map(image_name, store.indices))
            missing = self._write(store, loops, names, file_names, files)
        warnings = read["warnings"] + (self._depth.warnings if self._depth else [])
        return Tracked(store, read["indices"], missing if self._depth else None, warnings)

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
                store.add(keyframe, frame.rgb(), frame.mask)

        tracker = Tracker(matcher, self._models.seeder(), self._options.tracking, emit)
        frames = prefetch(viewed_frames(), self._threads)
        tracker.run(self._progress(frames, "Tracking", self.source.expected_frames), resumed)
        return {"indices": indices, "file_names": file_names, "warnings": self.source.warnings}

    def _loops(self, store: KeyframeStore, cache: StageCache) -> list[LoopMatches]:
        if not self._options.loops.enabled:
            return []
        path = cache.folder / "matches"
        if cache.result is None:
            loops = find_loops(
                store.pictures(),
                store.seen_tracks(),
                self._models.matcher(1),
                self._models.retrieval(),
                self._options.tracking,
                self._options.loops,
                self._threads,
                self._progress,
            )
            save_loops(path, loops)
            cache.finish()
        return load_loops(path)

    def _write(
        self,
        store: KeyframeStore,
        loops: list[LoopMatches],
        names: list[str],
        file_names: list[str | None],
        files: HlocFiles,
    ) -> int:
        """Returns the number of keyframes without depth."""
        missing = []

        def depth_of(position: int) -> np.ndarray | None:
            if self._depth is None:
                return None
            depth = self._depth.read(store.indices[position], file_names[position])
            if depth is None or not depth.any():
                missing.append(position)
            return depth

        export = TrackExport(store, loops, names, self.source.size, self.source.working_size)
        write_features(files.features, export.images(depth_of))
        pairs = export.pairs((1, *self._options.tracking.hops))
        write_matches(files.matches, files.pairs, names, export.counts, pairs)
        return len(missing)
