"""The stage that matches the keyframes of different inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from vidmap_hloc.formats.keyframe_store import StoredPicture, load_loops, save_loops
from vidmap_hloc.models.protocols import Picture
from vidmap_hloc.pipeline.cache import StageCache
from vidmap_hloc.pipeline.front_end.loops import loop_key, loop_threads
from vidmap_hloc.pipeline.passes import TrackedPass
from vidmap_hloc.scene.keyframe import LoopMatches
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.sequences import LazySequence
from vidmap_hloc.tracking.cross_video import CrossVideoMatches


@dataclass(frozen=True)
class _Keyframe:
    """Implements `Picture`, with an index that no other input's picture has."""

    index: int
    own: StoredPicture

    def __getattr__(self, name: str) -> Any:
        return getattr(self.own, name)


def match_across_videos(
    passes: Sequence[TrackedPass], frames: np.ndarray, folder: Path, progress: Progress
) -> Sequence[LoopMatches]:
    """Between the keyframes of all `passes`. `frames` is alike for those of one instant."""
    each = [own.plan.inputs for own in passes]
    if any(own.tracked.even_light for own in passes):
        each = [replace(own, models=own.models.anew(even_light=True)) for own in each]
    inputs, stores = each[0], [own.tracked.store for own in passes]
    cache = StageCache(
        folder, [own.tracked.key for own in passes], frames.tobytes(), loop_key(inputs)
    )
    path = cache.folder / "matches"
    if cache.result is not None:
        return load_loops(path)
    places = [
        (video, position) for video, store in enumerate(stores) for position in range(len(store))
    ]
    pictures, tracks = [s.pictures() for s in stores], [s.seen_tracks() for s in stores]

    def picture(image: int) -> Any:
        video, position = places[image]
        return _Keyframe(image, pictures[video][position])

    def sift(keyframe: Picture) -> np.ndarray:
        """Each input has most of its own already."""
        assert isinstance(keyframe, _Keyframe)
        return each[places[keyframe.index][0]].models.sift(keyframe.own)

    are_alike = len({(own.source.working_size, own.source.is_panorama) for own in each}) == 1
    models = inputs.models.across_videos(sift, are_alike)
    with progress.stage("matching videos"), models.stage():
        cross_matches = CrossVideoMatches(
            LazySequence(len(places), picture),
            LazySequence(len(places), lambda image: tracks[places[image][0]][places[image][1]]),
            np.array([video for video, _ in places]),
            frames,
            models.matcher(1, for_loops=True),
            inputs.options.tracking,
            inputs.options.loops,
            loop_threads(inputs),
        )
        save_loops(path, cross_matches.find(models.retrieval(), progress))
    cache.finish()
    return load_loops(path)
