"""The stage that searches the keyframes for loops."""

from collections.abc import Sequence
from pathlib import Path

from vidmap_hloc.formats.keyframe_store import load_loops, save_loops
from vidmap_hloc.pipeline.cache import StageCache
from vidmap_hloc.pipeline.front_end.inputs import Inputs
from vidmap_hloc.pipeline.front_end.keys import matching_key, model_key
from vidmap_hloc.pipeline.front_end.tracks import TrackedKeyframes
from vidmap_hloc.scene.keyframe import LoopMatches
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.tracking.loops import find_loops


def search_loops(
    inputs: Inputs, keyframes: TrackedKeyframes, folder: Path, progress: Progress
) -> Sequence[LoopMatches]:
    options, chosen, models = inputs.options, inputs.chosen, inputs.models
    with progress.stage("loop search"), models.stage():
        keys = matching_key(inputs, chosen.loop_size), model_key(inputs, chosen.retrieval)
        cache = StageCache(folder, keyframes.key, options.loops, keys)
        if not options.loops.enabled:
            return []
        path = cache.folder / "matches"
        if cache.result is None:
            loops = find_loops(
                keyframes.store.pictures(),
                keyframes.store.seen_tracks(),
                models.matcher(1, for_loops=True),
                models.retrieval(),
                options.tracking,
                options.loops,
                # A network has threads of its own.
                inputs.threads if chosen.matcher == "patch" else 1,
                progress,
            )
            save_loops(path, loops)
            cache.finish()
        return load_loops(path)
