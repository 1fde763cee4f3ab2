"""The keypoints and pairs of all inputs as one set, with the matches across them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vidmap_hloc.formats.hloc_writer import HALF_PIXEL, ImageFeatures, write_features, write_matches
from vidmap_hloc.formats.run_folder import HlocFiles, image_folder
from vidmap_hloc.pipeline.passes import TrackedPass
from vidmap_hloc.scene.correspondences import (
    KEYPOINT_COLUMNS,
    Correspondences,
    FollowingFrames,
    Keypoints,
    Pair,
)
from vidmap_hloc.scene.input_timeline import InputTimeline
from vidmap_hloc.scene.keyframe import LoopMatches
from vidmap_hloc.scene.rigs import Rigs
from vidmap_hloc.support.workers import Watch
from vidmap_hloc.tracking.export import FullSize, in_file_order
from vidmap_hloc.tracking.interpolation import nearby_median


@dataclass(frozen=True)
class JointMatches:
    passes: Sequence[TrackedPass]
    input_timeline: InputTimeline
    correspondences: Correspondences

    @staticmethod
    def of(
        passes: Sequence[TrackedPass],
        focals: Sequence[float | None],
        cross_matches: Sequence[LoopMatches],
        input_timeline: InputTimeline,
        rigs: Rigs | None,
    ) -> "JointMatches":
        """`focals` are the solved ones, at which the depth of each input becomes metres."""
        each = [own.correspondences for own in passes]
        sizes = [len(own.names) for own in each]
        firsts, videos = np.cumsum([0, *sizes]).tolist(), np.repeat(np.arange(len(each)), sizes)
        counts = np.concatenate([np.diff(own.keypoints.offsets) for own in each])
        added: dict[int, list[LoopMatches]] = defaultdict(list)
        across: dict[tuple[int, int], list[np.ndarray]] = defaultdict(list)
        for loop in cross_matches:
            new = counts[loop.target] + np.arange(len(loop.keypoints))
            matches = np.stack([loop.keypoints, new], axis=1, dtype=np.int32)
            step = 1 if loop.source < loop.target else -1
            across[(loop.source, loop.target)[::step]].append(matches[:, ::step])  # type: ignore[index]
            added[loop.target].append(loop)
            counts[loop.target] += len(new)
        images = [
            _columns(passes[video], focals[video], image - firsts[video], added[image])
            for image, video in enumerate(videos.tolist())
        ]
        used = [
            name
            for name in KEYPOINT_COLUMNS
            if any(getattr(own.keypoints, name) is not None for own in each)
        ]
        keypoints = Keypoints(
            np.cumsum([0, *counts]),
            **{name: np.concatenate([image[name] for image in images]) for name in used},  # type: ignore[arg-type]
        )
        pairs = [
            replace(pair, first=first + pair.first, second=first + pair.second)
            for own, first in zip(each, firsts, strict=False)
            for pair in own.pairs
        ]
        pairs += [Pair(*ends, in_file_order(across[ends]), True) for ends in sorted(across)]
        names = [
            f"{image_folder(stem)}/{name}"
            for own, stem in zip(each, input_timeline.names, strict=True)
            for name in own.names
        ]
        times = np.concatenate([np.asarray(own.times) for own in each]) + np.take(
            input_timeline.first_times, videos
        )
        cameras = [own.cameras[0] for own in each]
        joint = Correspondences(names, cameras, videos, keypoints, pairs, times, videos, rigs)
        return JointMatches(passes, input_timeline, joint)

    def following(self) -> Iterator[tuple[int, FollowingFrames]]:
        """On the timeline."""
        first = 0
        for video, own in enumerate(self.passes):
            for position, frames in own.tracked.features.following():
                indices = frames.indices + self.input_timeline.first_frames[video]
                times = frames.times + self.input_timeline.first_times[video]
                yield first + position, replace(frames, indices=indices, times=times)
            first += len(own.keyframes)

    def write(self, files: HlocFiles, watch: Watch) -> None:
        given = self.correspondences
        write_features(files.features, watch(self._images()), of_several=True)
        counts = np.diff(given.keypoints.offsets).tolist()
        write_matches(files.matches, files.pairs, given.names, counts, watch(given.pairs))

    def _images(self) -> Iterator[ImageFeatures]:
        given, videos = self.correspondences, self.correspondences.video_indices()
        for image, video in enumerate(videos.tolist()):
            position = image - int(np.searchsorted(videos, video))
            own = self.passes[video].tracked.features.image(position, given.keypoints.of(image))
            source = video, given.cameras[video].is_spherical()
            yield replace(own, name=given.names[image], source=source)


def _columns(
    own: TrackedPass, focal: float | None, position: int, loops: list[LoopMatches]
) -> dict[str, np.ndarray]:
    """Of one image: its own keypoints, and then those that other inputs found in it."""
    keypoints, source = own.correspondences.keypoints, own.plan.inputs.source
    rows = slice(*keypoints.offsets[position : position + 2])
    count, more = rows.stop - rows.start, sum(len(loop.xy) for loop in loops)
    columns = {}
    for name in KEYPOINT_COLUMNS:
        values = getattr(keypoints, name)
        values = (
            np.zeros(count, bool if name == "may_move" else np.float32)
            if values is None
            else values[rows]
        )
        columns[name] = np.concatenate([values, np.zeros((more, *values.shape[1:]), values.dtype)])
    if keypoints.depth_focal and focal:
        for name in "depth", "depth_sigma":
            columns[name] *= np.float32(focal / keypoints.depth_focal)
    if loops:
        full_size, xy, velocity = (
            FullSize(source.size, source.working_size),
            columns["xy"],
            columns["velocity"],
        )
        xy[count:] = full_size.xy(np.concatenate([loop.xy for loop in loops])) + np.float64(
            HALF_PIXEL
        )
        columns["covariance"][count:] = full_size.covariance(
            np.concatenate([loop.covariance for loop in loops])
        )
        velocity[count:] = nearby_median(xy[:count], velocity[:count], xy[count:])
    return columns
