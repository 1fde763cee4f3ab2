"""The stage that tracks keyframes again, backwards and then forwards, with a map in hand."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vidmap_hloc.formats.keyframe_store import KeyframeStore, load_loops, save_loops
from vidmap_hloc.formats.run_folder import RunFolder
from vidmap_hloc.pipeline.cache import StageCache
from vidmap_hloc.pipeline.front_end.inputs import Inputs
from vidmap_hloc.pipeline.front_end.loops import loop_key, loop_threads
from vidmap_hloc.pipeline.front_end.tracks import TrackedKeyframes
from vidmap_hloc.scene.keyframe import LoopMatches
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.sequences import LazySequence
from vidmap_hloc.tracking.loops import find_loops_by_map
from vidmap_hloc.tracking.map_guide import MapGuide
from vidmap_hloc.tracking.multi_flow import Anchor
from vidmap_hloc.tracking.retracking import lengthen


@dataclass(frozen=True)
class Retracking:
    folder: RunFolder
    guide: MapGuide
    chosen: np.ndarray  # for each keyframe, whether to track into it again

    @property
    def key(self) -> object:
        return self.guide.key, np.packbits(self.chosen).tobytes()


def retrack(
    inputs: Inputs, first: TrackedKeyframes, plan: Retracking, progress: Progress
) -> KeyframeStore:
    store, count = first.store, len(first.store)
    with progress.stage("second pass"), inputs.models.stage():
        for name, order in ("backwards", range(count)[::-1]), ("forwards", range(count)):
            cache = StageCache(plan.folder.cache / name, first.key, plan.key)
            longer = store.with_tracks_in(cache.folder)
            if len(longer) < count:
                _sweep(inputs, store, longer, plan, progress(order, f"Tracking {name}"))
            store = longer
    return store


def _sweep(
    inputs: Inputs,
    given: KeyframeStore,
    longer: KeyframeStore,
    plan: Retracking,
    order: Iterable[int],
) -> None:
    """Goes on after the keyframes that `longer` already holds."""
    options, matcher = inputs.options.tracking, inputs.models.matcher(inputs.threads)
    pictures, done = given.pictures(), set(longer.indices)
    window: dict[int, Anchor] = {}
    for position in order:
        is_done = given.indices[position] in done
        keyframe = (
            longer.keyframe(bisect_left(longer.indices, given.indices[position]))
            if is_done
            else given.keyframe(position)
        )
        tracks = keyframe.tracks.seen
        if plan.chosen[position]:
            picture = pictures[position]
            view = matcher.view(picture)
            if window and not is_done:
                tracks = lengthen(
                    window, position, tracks, picture, view, plan.guide, matcher, options
                )
            window = dict([*window.items(), (position, Anchor(view, tracks))][-options.window :])
        else:
            window = {}
        if not is_done:
            longer.add_tracks(keyframe.with_tracks(tracks))


def search_loops_again(
    inputs: Inputs,
    first: TrackedKeyframes,
    loops: Sequence[LoopMatches],
    store: KeyframeStore,
    plan: Retracking,
    progress: Progress,
) -> Sequence[LoopMatches]:
    """`loops` are those of the `first` pass, and `store` holds the longer tracks."""
    options = inputs.options
    if not options.loops.enabled:
        return []
    with progress.stage("second pass"), inputs.models.stage():
        cache = StageCache(plan.folder.cache / "loops", first.key, plan.key, loop_key(inputs))
        path = cache.folder / "matches"
        if cache.result is None:
            found = find_loops_by_map(
                store.pictures(),
                store.seen_tracks(),
                _renumbered(loops, first.store, store),
                plan.guide,
                plan.chosen,
                inputs.models.matcher(1, for_loops=True),
                options.tracking,
                options.loops,
                loop_threads(inputs),
                progress,
            )
            save_loops(path, found)
            cache.finish()
        return load_loops(path)


def _renumbered(
    loops: Sequence[LoopMatches], before: KeyframeStore, after: KeyframeStore
) -> Sequence[LoopMatches]:
    """The same matches, less those that their tracks now reach by themselves."""
    old, new = before.seen_tracks(), after.seen_tracks()

    def renumber(number: int) -> LoopMatches:
        loop = loops[number]
        ids = old[loop.source].ids[loop.keypoints]
        kept = ~np.isin(ids, new[loop.target].ids)
        rows = np.searchsorted(new[loop.source].ids, ids[kept])
        return replace(loop, keypoints=rows, xy=loop.xy[kept], covariance=loop.covariance[kept])

    return LazySequence(len(loops), renumber)
