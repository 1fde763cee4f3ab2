"""The stage that tracks the video into a store of keyframes."""

from dataclasses import dataclass, replace
from pathlib import Path

from vidmap_hloc.formats.atomic import remove_written
from vidmap_hloc.formats.keyframe_store import KeyframeStore
from vidmap_hloc.pipeline.cache import StageCache, fingerprint
from vidmap_hloc.pipeline.front_end.inputs import MIN_FRAMES, Inputs
from vidmap_hloc.pipeline.front_end.keys import matching_key
from vidmap_hloc.pipeline.front_end.stretches import track_stretches
from vidmap_hloc.scene.keyframe import TrackSet
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.tracking.moving_light import light_moves
from vidmap_hloc.tracking.seams import Seam, arrived

_STRETCHES = "stretches"
_COLUMNS = "indices", "times", "file_names"


@dataclass(frozen=True)
class TrackedKeyframes:
    store: KeyframeStore
    key: str  # for the caches of the stages that read `store`
    frame_indices: list[int]  # of all frames that were read
    frame_times: list[float]
    file_names: list[str | None]  # of each keyframe, in a folder of frames
    warnings: list[str]


def track_video(inputs: Inputs, cache: Path, progress: Progress) -> tuple[Inputs, TrackedKeyframes]:
    """If the light moves, also without it. The inputs that hold tracks longer are returned."""
    plain = _tracked(inputs, cache / "tracks", progress)
    if not inputs.may_even_light:
        return inputs, plain
    with progress.stage("tracking"):
        if not light_moves(plain.store.pictures(), plain.store.seen_tracks()):
            return inputs, plain
    evenly = replace(inputs, models=inputs.models.anew(even_light=True))
    even = _tracked(evenly, cache / "even_tracks", progress)
    return (inputs, plain) if len(even.store) > len(plain.store) else (evenly, even)


def _tracked(inputs: Inputs, folder: Path, progress: Progress) -> TrackedKeyframes:
    footage, options, times = inputs.footage, inputs.options, inputs.source.folder_times
    inputs.check_unchanged()
    if inputs.source.indices:  # before the cache of an earlier run gives way
        _check_length(footage.path, len(inputs.source.indices))
    cache = StageCache(
        folder,
        inputs.frames_key,
        fingerprint(footage.mask),
        inputs.movers and inputs.movers.key,
        inputs.pace,
        times and (times.names, times.seconds.tolist(), times.warnings),
        options.mapper.turntable,
        replace(options.video, depth_scale=None),
        replace(options.tracking, second_pass=False, always_second_pass=False),
        matching_key(inputs, inputs.chosen.track_size),
        inputs.source.order,
    )
    with progress.stage("tracking"), inputs.models.stage():
        read = cache.result or cache.finish(**_track(inputs, cache.folder, progress))
        remove_written(cache.folder / _STRETCHES)
    store = KeyframeStore(
        cache.folder, inputs.source.working_size, is_panorama=inputs.source.is_panorama
    )
    _check_length(footage.path, len(read["indices"]))
    file_name_of = dict(zip(read["indices"], read["file_names"], strict=True))
    file_names = [file_name_of[index] for index in store.indices]
    return TrackedKeyframes(
        store, cache.key, read["indices"], read["times"], file_names, read["warnings"]
    )


def _check_length(path: Path, frames: int) -> None:
    if frames < MIN_FRAMES:
        raise InputError(
            f"{path} is too short to solve: it gives {frames} of the {MIN_FRAMES} frames needed "
            "at least."
        )


def _track(inputs: Inputs, folder: Path, progress: Progress) -> dict[str, list]:
    source, options = inputs.source, inputs.options.tracking
    stretches = track_stretches(inputs, folder / _STRETCHES, folder, progress)
    joined, seam = KeyframeStore(folder, source.working_size), None
    ended: TrackSet | None = None
    for stretch in stretches:
        store = joined.with_tracks_in(stretch.folder)
        for position, picture in enumerate(store.pictures()):
            keyframe = store.keyframe(position)
            if ended is not None:
                seam, ended = Seam(ended, keyframe, source.working_size, options), None
            if seam:
                keyframe = seam.carry(keyframe, picture.mask)
            if stretch.end and keyframe.index == stretch.end[0]:
                ended = arrived(keyframe.tracks)
            else:
                joined.add_tracks(keyframe)
    frames = [frame for stretch in stretches for frame in stretch.frames]
    columns = {name: [frame[k] for frame in frames] for k, name in enumerate(_COLUMNS)}
    return columns | {"warnings": source.warnings}
