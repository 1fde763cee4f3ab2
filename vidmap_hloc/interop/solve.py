"""From another program's matches to a map."""

import copy
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pycolmap

from vidmap_hloc.formats.georeference import Georeference
from vidmap_hloc.interop.coincident_keypoints import (
    NO_TRACKS,
    join_coincident_keypoints,
    lacks_tracks,
)
from vidmap_hloc.interop.fisheyes import solve_or_try_fisheyes
from vidmap_hloc.interop.named_depth import with_depth
from vidmap_hloc.interop.options import MatchMapperOptions, MatchOptions
from vidmap_hloc.interop.provenance import Sequences, find_sequences, label_pairs
from vidmap_hloc.interop.shared_cameras import share_cameras, with_given_cameras
from vidmap_hloc.interop.velocities import with_velocities
from vidmap_hloc.interop.verification import verify_pairs
from vidmap_hloc.mapping.options import GIVEN_MODEL
from vidmap_hloc.pipeline.sensor_input import LocalSensors
from vidmap_hloc.pipeline.solve import solve
from vidmap_hloc.pipeline.wording import image_terms, word_findings
from vidmap_hloc.scene.correspondences import Correspondences, Timeline
from vidmap_hloc.scene.match_set import MatchSet
from vidmap_hloc.scene.rigs import Rigs
from vidmap_hloc.scene.sensors import Sensors
from vidmap_hloc.scene.sparse_map import SparseMap
from vidmap_hloc.scene.trust import Cause
from vidmap_hloc.support.errors import ReconstructionError
from vidmap_hloc.support.listing import list_some
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.threads import single_threaded_libraries


@dataclass(frozen=True)
class SolvedMatches:
    sparse_map: SparseMap
    correspondences: Correspondences  # as the mapper got them
    image_ids: np.ndarray
    camera_ids: np.ndarray  # of the map's cameras
    warnings: list[str]
    is_doubtful: np.ndarray  # (N,)
    trusted: int  # images of the first model
    refusal: str | None  # why this is no success
    rigs: Rigs | None = None  # as they were given
    georeference: Georeference | None = None


def solve_matches(
    given: MatchSet,
    options: MatchMapperOptions,
    threads: int,
    depth_dir: Path | None = None,
    progress: Progress | None = None,
    strict: bool = False,
) -> SolvedMatches:
    progress = progress or Progress()
    with single_threaded_libraries():
        with progress.stage("preparing matches"):
            correspondences, warnings = prepare_matches(given, options.matches, threads)
            has_tracks = given.has_provenance or not lacks_tracks(correspondences)
            if not has_tracks:
                correspondences, has_tracks = join_coincident_keypoints(correspondences)
            if depth_dir is not None:
                correspondences, depth_warnings = with_depth(
                    correspondences, depth_dir, options.matches.depth_scale, threads
                )
                warnings += depth_warnings
        priors = Sensors(given.priors if options.mapper.telemetry else None)
        sensors = LocalSensors.of([priors])
        num_videos = correspondences.video_indices()[-1] + 1
        located = replace(correspondences, sensors=sensors.each * num_videos)
        solve_with = partial(
            solve,
            timeline=Timeline.of_images(len(correspondences.names)),
            options=replace(
                options.mapper,
                camera_model=options.mapper.camera_model or GIVEN_MODEL,
                find_movers=options.mapper.find_movers and has_tracks,
            ),
            hold_cameras=options.matches.hold_cameras,
            wants_metres=depth_dir is not None,
            threads=threads,
            progress=progress,
        )
        try:
            solved, of_models = solve_or_try_fisheyes(solve_with, located, options, threads)
        except ReconstructionError:
            if has_tracks:
                raise
            raise ReconstructionError(NO_TRACKS) from None
    warnings += of_models
    if not has_tracks:
        # The verdict would blame the footage.
        findings = [replace(found, cause=Cause.NONE) for found in solved.findings]
        solved, warnings = replace(solved, findings=findings), [*warnings, NO_TRACKS]
    sparse_map, camera_ids = with_given_cameras(solved.sparse_map, given)
    terms = image_terms(correspondences.names)
    is_doubtful = np.zeros(len(correspondences.names), bool)
    for frames, trust in zip(solved.frames, solved.trust, strict=True):
        is_doubtful[frames.indices] = trust.is_doubtful
    refusal = solved.refusal(strict, terms)
    return SolvedMatches(
        sparse_map=sparse_map,
        correspondences=correspondences,
        image_ids=given.image_ids,
        camera_ids=camera_ids,
        warnings=warnings + word_findings(solved.findings, terms),
        is_doubtful=is_doubtful,
        trusted=int(solved.trusted(0).sum()),
        refusal=refusal if has_tracks or not refusal else f"{refusal} {NO_TRACKS}",
        rigs=given.correspondences.rigs,
        georeference=sensors.georeference(sparse_map.parts),
    )


def prepare_matches(
    given: MatchSet, options: MatchOptions, threads: int
) -> tuple[Correspondences, list[str]]:
    """Verified and labelled pairs, one lens for each video, and any warning about the order."""
    correspondences = given.correspondences
    verified = verify_pairs(given.unverified, correspondences, options.max_error, threads)
    pairs = correspondences.pairs + verified
    if not given.has_provenance:
        pairs = [pair for pair in pairs if len(pair.matches) >= options.min_inliers]
    pairs.sort(key=lambda pair: (pair.first, pair.second))
    rigs, cameras = correspondences.rigs, correspondences.camera_indices
    rigs = rigs if rigs and rigs.is_shared.any() else None
    if given.has_provenance:
        sequences = Sequences(correspondences.video_indices(), np.ones(len(cameras), bool))
    else:
        rig_cameras = np.where(rigs.is_shared[cameras], cameras, -1) if rigs else None
        sequences = find_sequences(correspondences.names, pairs, rig_cameras)
        pairs = label_pairs(pairs, sequences, options.sequential_window)
    correspondences = replace(correspondences, pairs=pairs, videos=sequences.labels, rigs=rigs)
    correspondences = with_velocities(correspondences, sequences)
    if options.share_cameras and not rigs:
        correspondences = share_cameras(correspondences, sequences)
    if options.trust_focals:
        trusted = [_trusted(camera) for camera in correspondences.cameras]
        correspondences = replace(correspondences, cameras=trusted)
    unordered = [correspondences.names[image] for image in np.flatnonzero(~sequences.is_ordered)]
    if not unordered:
        return correspondences, []
    return correspondences, [
        f"{len(unordered)} images show no order ({list_some(unordered, 3)}), so all their pairs "
        "are trusted alike and no loop is vetted. If they are a video, give an image list in "
        "capture order."
    ]


def _trusted(camera: pycolmap.Camera) -> pycolmap.Camera:
    camera = copy.copy(camera)
    camera.has_prior_focal_length = True
    return camera
