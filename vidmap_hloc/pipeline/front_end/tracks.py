"""The stage that tracks the video into a store of keyframes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from vidmap_hloc.formats.keyframe_store import KeyframeStore
from vidmap_hloc.pipeline.cache import StageCache, fingerprint
from vidmap_hloc.pipeline.front_end.inputs import MIN_FRAMES, Inputs
from vidmap_hloc.pipeline.front_end.keys import matching_key
from vidmap_hloc.scene.keyframe import Keyframe
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.threads import Background, prefetch
from vidmap_hloc.tracking.span import ViewedFrame
from vidmap_hloc.tracking.tracker import Tracker
from vidmap_hloc.video.source import Frame


@dataclass(frozen=True)
class TrackedKeyframes:
    store: KeyframeStore
    key: str  # for the caches of the stages that read `store`
    frame_indices: list[int]  # of all frames that were read
    frame_times: list[float]
    file_names: list[str | None]  # of each keyframe, in a folder of frames
    warnings: list[str]


def track_video(inputs: Inputs, folder: Path, progress: Progress) -> TrackedKeyframes:
    footage, options = inputs.footage, inputs.options
    cache = StageCache(
        folder,
        fingerprint(footage.path),
        fingerprint(footage.mask),
        inputs.movers and inputs.movers.key,
        inputs.pace,
        footage.roster,
        options.mapper.turntable,
        options.video,
        replace(options.tracking, second_pass=False, always_second_pass=False),
        matching_key(inputs, inputs.chosen.track_size),
    )
    store = KeyframeStore(
        cache.folder, inputs.source.working_size, is_panorama=inputs.source.is_panorama
    )
    with progress.stage("tracking"), inputs.models.stage():
        read = cache.result or cache.finish(**_track(inputs, store, progress))
    if len(read["indices"]) < MIN_FRAMES:
        raise InputError(
            f"{footage.path} is too short to solve: it gives {len(read['indices'])} "
            f"of the {MIN_FRAMES} frames needed at least."
        )
    file_name_of = dict(zip(read["indices"], read["file_names"], strict=True))
    file_names = [file_name_of[index] for index in store.indices]
    return TrackedKeyframes(
        store, cache.key, read["indices"], read["times"], file_names, read["warnings"]
    )


def _track(inputs: Inputs, store: KeyframeStore, progress: Progress) -> dict[str, list]:
    """Goes on after the keyframes that `store` already holds."""
    source, options, threads = inputs.source, inputs.options.tracking, inputs.threads
    matcher = inputs.models.matcher(threads)
    indices, times, file_names = [], [], []
    resumed = [store.keyframe(k) for k in range(len(store))[-options.window :]]
    window = [keyframe.index for keyframe in resumed]
    done = max(window, default=-1)

    def viewed_frames() -> Iterator[ViewedFrame]:
        for frame in source:
            indices.append(frame.index)
            times.append(frame.time)
            file_names.append(frame.file_name)
            if frame.index > done or frame.index in window:
                masked = _without_movers(frame, inputs)
                yield ViewedFrame(masked, matcher.view(masked))

    def emit(keyframe: Keyframe, frame: Frame) -> None:
        if keyframe.index > done:
            storing.start(lambda: store.add(keyframe, frame.rgb(), frame.mask))

    seeder = inputs.models.seeder()
    frames = prefetch(viewed_frames(), threads)
    for_seeds = threads if inputs.chosen.detector == "corners" else 1
    with Background(threads) as storing, Background(for_seeds) as seeding:
        tracker = Tracker(matcher, seeder, options, emit, seeding, inputs.pace)
        tracker.run(progress(frames, "Tracking", source.expected_frames), resumed)
    return {
        "indices": indices,
        "times": times,
        "file_names": file_names,
        "warnings": source.warnings,
    }


def _without_movers(frame: Frame, inputs: Inputs) -> Frame:
    if inputs.movers is None:
        return frame
    usable = inputs.movers(frame.index, inputs.source.working_size)
    return replace(frame, mask=usable if frame.mask is None else usable & frame.mask)
