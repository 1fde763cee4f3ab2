"""Ties the maps of a rig's cameras into one, in which a frame owns the pose."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glomap_ext.posterior import CENTER
from glomap_ext.scene import FREE_POSE, Mounts
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.mapping.adjustment.anchoring import anchored_posterior
from vidmap_hloc.mapping.adjustment.bundle import (
    Round,
    adjust_from_afar,
    make_problem,
    measure_noise,
)
from vidmap_hloc.mapping.adjustment.sampling import retriangulate, sample, within_parts
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate, MountFreedom
from vidmap_hloc.mapping.core.structure import scene_depths
from vidmap_hloc.mapping.core.tracks import Tracks, chain_links, link_tracks
from vidmap_hloc.mapping.loops.closing import merge_fitting, with_loops
from vidmap_hloc.mapping.loops.options import LOOPS
from vidmap_hloc.mapping.loops.poses import estimate_loop_poses
from vidmap_hloc.mapping.priors.depth import fit_depth_scales
from vidmap_hloc.mapping.rigs.options import RIGS
from vidmap_hloc.mapping.rigs.placing import place_frames
from vidmap_hloc.mapping.rigs.play import with_play
from vidmap_hloc.mapping.rigs.rotations import find_rotations
from vidmap_hloc.mapping.start.positioning import position_globally
from vidmap_hloc.scene.correspondences import Pair
from vidmap_hloc.scene.rigs import Rigs
from vidmap_hloc.support.errors import InputError

_log = logging.getLogger(__name__)

# So many pairs across cameras are enough to tell how they are turned.
_SAMPLED_PAIRS = 100


def mount_rigs(
    estimate: Estimate,
    known_tracks: Sequence[Tracks],
    at_once: Sequence[Pair],
    across: Sequence[Pair],
    is_sound: np.ndarray,
    context: Context,
) -> tuple[Estimate, Tracks, list[Pair]]:
    """The estimate with mounts, the tracks with the matches of one instant that fit, their pairs.

    `across` are all pairs of two cameras, and `at_once` those of them within a frame.
    """
    rigs = context.rigs
    assert rigs is not None
    depths = scene_depths(estimate.state, estimate.tracks, context.measurements)
    loops = estimate_loop_poses(across[:: 1 + len(across) // _SAMPLED_PAIRS], estimate, context)
    rotations, is_known = find_rotations(estimate, loops, is_sound, depths, rigs)
    estimate, frames, depths = _on_one_path(
        estimate, rotations, is_known, is_sound, depths, context
    )
    links = np.concatenate([chain_links(tracks) for tracks in known_tracks], dtype=np.int32)
    tracks = within_parts(link_tracks(links, len(context.measurements.xy)), estimate.roots, context)
    at_once = [pair for pair in at_once if frames[pair.first] == frames[pair.second]]
    labelled = with_loops(tracks, at_once, context)

    is_given = rigs.is_given & is_known
    mounts = Poses(rotations, rigs.mounts.centers * is_given[:, None])
    if not (is_given & rigs.is_reference)[rigs.is_reference].all():
        is_given = is_given | _first_known(is_known, is_given, rigs)
    fitter = _PartFitter(estimate, frames, mounts, is_given, labelled, depths, context)
    estimate = fitter.fit_all(at_once)
    lenses, is_tied = estimate.state.lens_indices, np.bincount(frames)[frames] > 1
    is_free = is_known & ~is_given & (np.bincount(lenses, is_tied, len(is_known)) > 0)
    estimate = _with_mounts(estimate, frames, mounts, is_free, is_known, fitter.reach)
    estimate = with_play(_adjusted(sample(estimate, labelled, context), context), context)
    # One camera alone may not give a point its depth.
    everything = retriangulate(estimate, labelled.unlabelled(), context)
    merged = merge_fitting(everything, labelled, context)
    return estimate, merged, _tying(at_once, merged, context)


def _first_known(is_known: np.ndarray, is_given: np.ndarray, rigs: Rigs) -> np.ndarray:
    """Of each rig without a given mount, one camera, which then fixes the rig's frame."""
    is_open = is_known & ~np.isin(rigs.of_cameras, rigs.of_cameras[is_given])
    firsts = np.unique(rigs.of_cameras[is_open], return_index=True)[1]
    return np.isin(np.arange(len(is_known)), np.flatnonzero(is_open)[firsts])


def _on_one_path(
    estimate: Estimate,
    rotations: np.ndarray,
    is_known: np.ndarray,
    is_sound: np.ndarray,
    depths: np.ndarray,
    context: Context,
) -> tuple[Estimate, np.ndarray, np.ndarray]:
    """With all cameras of a frame at one point. Also each image's frame and scene depth."""
    assert context.rigs is not None
    lenses, images = estimate.state.lens_indices, np.arange(len(estimate.roots))
    labels = np.where(is_known[lenses], context.rigs.frames, -1 - images)
    _, firsts, labels = np.unique(labels, return_index=True, return_inverse=True)
    placed = place_frames(estimate, labels, rotations, is_sound, depths)
    groups, poses = placed.groups[labels], placed.poses[labels]
    _, roots, group_of = np.unique(groups, return_index=True, return_inverse=True)
    state = replace(
        estimate.state,
        cam_from_world=rotations[lenses] @ poses.cam_from_world,
        centers=poses.centers,
    )
    estimate = replace(
        estimate,
        state=state,
        roots=np.where(groups < 0, images, roots[group_of]),
        has_parallax=placed.has_parallax[labels],
    )
    return estimate, np.where(groups < 0, images, firsts[labels]), placed.depths[labels]


def _with_mounts(
    estimate: Estimate,
    frames: np.ndarray,
    mounts: Poses,
    is_free: np.ndarray,
    is_known: np.ndarray,
    reach: float,
) -> Estimate:
    """Every image follows the first of its frame."""
    state, own = estimate.state, mounts[estimate.state.lens_indices]
    poses = own.on(own.inverse().on(Poses(state.cam_from_world, state.centers))[frames])
    state = replace(
        state,
        cam_from_world=poses.cam_from_world,
        centers=poses.centers,
        mounts=Mounts(frames, mounts.cam_from_world, mounts.centers, np.zeros((len(frames), 3))),
    )
    return replace(
        estimate, state=state, mounting=MountFreedom(FREE_POSE * is_free, is_known, reach)
    )


def _adjusted(estimate: Estimate, context: Context) -> Estimate:
    """The cameras may start far from their places, so they are positioned first.

    A held rotation may need the principal points, so every lens parameter is free.
    """
    estimate, lens = (
        estimate.with_tracks(estimate.tracks.unlabelled()),
        context.allowed_parameters(),
    )
    estimate = position_globally(fit_depth_scales(estimate, context), context, early_pass=False)
    return adjust_from_afar(estimate, context, lens)


def _tying(pairs: Sequence[Pair], tracks: Tracks, context: Context) -> list[Pair]:
    """The pairs of which enough matches have joined a track."""
    offsets, point_of = (
        context.measurements.offsets,
        tracks.point_of_keypoint(len(context.measurements.xy)),
    )

    def joined(pair: Pair) -> int:
        first, second = point_of[(pair.matches + offsets[[pair.first, pair.second]]).T]
        return int(np.count_nonzero((first == second) & (first >= 0)))

    return [pair for pair in pairs if joined(pair) >= LOOPS.min_inliers]


class _PartFitter:
    """Solves each part with free mounts, and scales it to the mounts that are known by then.

    Those are the given ones, and those that a larger part has measured. It fills in `mounts`.
    """

    def __init__(
        self,
        estimate: Estimate,
        frames: np.ndarray,
        mounts: Poses,
        is_given: np.ndarray,
        tracks: Tracks,
        depths: np.ndarray,
        context: Context,
    ) -> None:
        assert context.rigs is not None
        self._estimate, self._frames, self._mounts, self._tracks = estimate, frames, mounts, tracks
        self._is_given, self._is_set, self._depths = is_given, is_given.copy(), depths
        self._context, self._rigs = context, context.rigs
        self.reach = 0.0

    def fit_all(self, at_once: Sequence[Pair]) -> Estimate:
        estimate, state, roots = self._estimate, self._estimate.state, self._estimate.roots
        rotations, centers = state.cam_from_world.copy(), state.centers.copy()
        has_parallax, is_tied = (
            estimate.has_parallax.copy(),
            np.bincount(self._frames)[self._frames] > 1,
        )
        sizes = np.bincount(roots, is_tied)
        for root in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]:
            own, scale = roots == root, 1.0
            if has_parallax[root]:
                poses, scale = self._fit(own, np.unique(state.lens_indices[own & is_tied]))
                rotations[own], centers[own] = poses.cam_from_world[own], scale * poses.centers[own]
            elif self._mounts.centers.any() and any(own[pair.first] for pair in at_once):
                has_parallax[own] = True  # a stereo pair has some, even if it stands still
            self.reach = self.reach or RIGS.reach * scale * np.median(self._depths[own])
        self.reach = self.reach or 1.0
        state = replace(state, cam_from_world=rotations, centers=centers)
        return replace(estimate, state=state, has_parallax=has_parallax)

    def _fit(self, own: np.ndarray, cameras: np.ndarray) -> tuple[Poses, float]:
        """The poses of the images in `own`, and the factor that the part needs."""
        context, mounts, images = self._context, self._mounts, self._context.measurements.images
        tracks = self._tracks.where(own[images[self._tracks.keypoints]])
        seen = np.bincount(
            self._estimate.state.lens_indices[images[tracks.keypoints]], None, len(mounts)
        )
        # One camera of each rig holds the rig's frame.
        ranked = cameras[
            np.lexsort(
                (
                    -seen[cameras],
                    ~self._rigs.is_reference[cameras],
                    ~self._is_set[cameras] | (seen[cameras] == 0),
                )
            )
        ]
        rigs, firsts = np.unique(self._rigs.of_cameras[ranked], return_index=True)
        free = np.setdiff1d(cameras, ranked[firsts])
        bases = ranked[firsts][np.searchsorted(rigs, self._rigs.of_cameras[free])]
        is_free, reach = (
            np.isin(np.arange(len(mounts)), free),
            RIGS.reach * np.median(self._depths[own]),
        )
        start = _with_mounts(
            self._estimate, self._frames, mounts.scaled(0), is_free, is_free, reach
        )
        solved = _adjusted(sample(start, tracks, context), context)
        found = solved.state.mounts
        assert found is not None
        is_set = self._is_set[free] & self._is_set[bases]
        levers = mounts.centers[free] - mounts.centers[bases]
        scale = self._scale(solved, free[is_set], levers[is_set], reach)
        new, bases = free[~self._is_set[free]], bases[~self._is_set[free]]
        mounts.cam_from_world[new] = found.cam_from_rig[new]
        mounts.centers[new] = mounts.centers[bases] + scale * found.centers[new]
        self._is_set[cameras] = True
        return Poses(solved.state.cam_from_world, solved.state.centers), scale

    def _scale(
        self, solved: Estimate, cameras: np.ndarray, known: np.ndarray, reach: float
    ) -> float:
        """By which the cameras' measured places become the `known` ones."""
        context, mounts = self._context, solved.state.mounts
        if mounts is None or not known.any():
            return 1.0
        problem = make_problem(solved, context, Round(), measure_noise(solved, context))
        marginals = anchored_posterior(solved, problem, context).marginals()
        covariances = marginals[solved.state.mount_nodes()[cameras], CENTER, CENTER]
        information = np.linalg.inv(context.overconfidence**2 * covariances)

        def products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return np.einsum("ci,cij,cj->c", left, information, right)

        found, weight = mounts.centers[cameras], products(known, known).sum()
        size, sigma = products(known, found).sum() / weight, weight**-0.5
        _log.debug("the rig measures %.3g +- %.2g of its given size", size, sigma)
        misses = found - max(size, 0) * known
        is_wrong = (products(misses, misses) > RIGS.max_position_sigmas**2) & self._is_given[
            cameras
        ]
        is_wrong &= products(misses, misses) > RIGS.max_position_share**2 * products(found, found)
        if is_wrong.any():
            raise InputError(
                f"The pictures contradict the rig: {self._rigs.labels[cameras[is_wrong][0]]} is "
                "not where its cam_from_rig_translation puts it. Check the order of the cameras "
                "and the sign: it is the rig's origin in the camera's frame."
            )
        # Where the pictures do not tell, any size fits, and the verdict will not call it metres.
        return float(1 / max(size, min(sigma, reach / np.abs(known).max())))
