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


def loop_key(inputs: Inputs) -> object:
    chosen = inputs.chosen
    models = matching_key(inputs, chosen.loop_size), model_key(inputs, chosen.retrieval)
    return inputs.options.loops, models


def loop_threads(inputs: Inputs) -> int:
    """A network has threads of its own."""
    return inputs.threads if inputs.chosen.matcher == "patch" else 1


def search_loops(
    inputs: Inputs, keyframes: TrackedKeyframes, folder: Path, progress: Progress
) -> Sequence[LoopMatches]:
    options, models = inputs.options, inputs.models
    with progress.stage("loop search"), models.stage():
        cache = StageCache(folder, keyframes.key, loop_key(inputs))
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
                loop_threads(inputs),
                progress,
            )
            save_loops(path, loops)
            cache.finish()
        return load_loops(path)
