"""How each camera is turned on its rig, from the maps that the cameras made alone.

Cameras on one rig turn about the same axes and, nearly, step the same way. Where matches tie
their images, those give the rotation directly.
"""

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.alignment import nearest_rotation
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.loops.poses import LoopPose
from vidmap_hloc.mapping.rigs.options import RIGS
from vidmap_hloc.scene.rigs import Rigs
from vidmap_hloc.support.errors import InputError

_log = logging.getLogger(__name__)

_REFITS = 5
# Near half a turn, a rotation's axis has no sign.
_MAX_TURN = 2.5


def find_rotations(
    estimate: Estimate,
    loops: Sequence[LoopPose],
    is_sound: np.ndarray,
    depths: np.ndarray,
    rigs: Rigs,
) -> tuple[np.ndarray, np.ndarray]:
    """cam_from_rig (L, 3, 3), and which are known. Given ones are tested, and stay.

    `depths` are of the scene, for each image.
    """
    lenses, rotations = estimate.state.lens_indices, rigs.mounts.cam_from_world.copy()
    is_placed = np.bincount(estimate.roots)[estimate.roots] > 1
    strengths = np.bincount(lenses, is_placed, len(rotations))
    is_known = rigs.is_given.copy()
    for rig in np.unique(rigs.of_cameras[rigs.is_shared]):
        cameras = np.flatnonzero(rigs.of_cameras == rig)
        if not strengths[cameras[is_known[cameras]]].any():
            # No given camera has a map, so the rig's frame is that of the best other one.
            is_known[cameras] = cameras == cameras[strengths[cameras].argmax()]
            rotations[cameras] = np.eye(3)
    evidence = _Evidence(estimate, loops, depths, rigs.frames)
    for camera in np.flatnonzero(is_known & rigs.is_shared).tolist():
        others = is_known & (np.arange(len(is_known)) < camera)
        vectors = evidence.vectors(camera, others, rotations, is_placed & is_sound, rigs)
        if len(vectors):
            _check_given(rotations[camera], vectors, rigs.labels[camera])
    # A camera may share its frames only with one that is found later.
    for usable in [is_placed & is_sound] * 2 + [is_placed] * 2:
        for camera in np.flatnonzero(~is_known & (strengths > 0)).tolist():
            if len(vectors := evidence.vectors(camera, is_known, rotations, usable, rigs)):
                rotations[camera], is_known[camera] = _fit(vectors), True
    return rotations, is_known


class _Evidence:
    def __init__(
        self,
        estimate: Estimate,
        loops: Sequence[LoopPose],
        depths: np.ndarray,
        frames: np.ndarray,
    ) -> None:
        state = estimate.state
        self._poses, self._lenses = Poses(state.cam_from_world, state.centers), state.lens_indices
        self._roots, self._depths = estimate.roots, depths
        self._frames = np.unique(frames, return_inverse=True)[1]
        # Each image in its own part, and each end of a loop in the part of the other end.
        sources, targets = np.array([(p.source, p.target) for p in loops], int).reshape(-1, 2).T
        turns = np.array([loop.target_from_source for loop in loops]).reshape(-1, 3, 3)
        own = state.cam_from_world
        self._sighted = np.concatenate([np.arange(len(own)), targets, sources])
        self._seen_in = np.concatenate([self._roots, self._roots[sources], self._roots[targets]])
        self._sightings = np.concatenate(
            [own, turns @ own[sources], turns.transpose(0, 2, 1) @ own[targets]]
        )

    def vectors(
        self, camera: int, others: np.ndarray, rotations: np.ndarray, usable: np.ndarray, rigs: Rigs
    ) -> np.ndarray:
        """(V, 2, 3) the same vectors in the rig's frame and in the camera's."""
        found = [np.zeros((0, 2, 3))]
        own = np.flatnonzero(usable & (self._lenses == camera))
        for other in np.flatnonzero(others & (rigs.of_cameras == rigs.of_cameras[camera])):
            image_at = np.full(self._frames.max() + 1, -1)
            theirs = np.flatnonzero(usable & (self._lenses == other))
            image_at[self._frames[theirs]] = theirs
            pairs = np.column_stack([image_at[self._frames[own]], own])
            motions = list(self._motions(pairs[pairs[:, 0] >= 0]))
            if motions:
                turns = np.concatenate([turns for turns, _ in motions])
                _check_rigid(turns, [rigs.labels[k] for k in (other, camera)])
            vectors = np.concatenate(
                [self._axes(camera, image_at), *(v for m in motions for v in m)]
            )
            vectors[:, 0] = vectors[:, 0] @ rotations[other]
            found.append(vectors)
        return np.concatenate(found)

    def _motions(self, pairs: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The turns and the steps of two cameras, whose images of one frame are `pairs`."""
        if len(pairs) < RIGS.min_shared_frames:
            return
        for hop in RIGS.hops:
            before, after = pairs[:-hop], pairs[hop:]
            is_whole = (self._roots[before] == self._roots[after]).all(axis=1)
            start, end = self._poses[before[is_whole].ravel()], self._poses[after[is_whole].ravel()]
            if not len(start):
                continue
            turns = quaternions.to_vectors(end.cam_from_world @ start.world_from_cam).reshape(
                -1, 2, 3
            )
            steps = start.to_cam(end.centers).reshape(-1, 2, 3)
            lengths = np.linalg.norm(steps, axis=2)
            moves = (lengths > RIGS.min_step * self._depths[before[is_whole]]).all(axis=1)
            is_plain = (np.linalg.norm(turns, axis=2) < _MAX_TURN).all(axis=1)
            yield turns[is_plain], RIGS.step_weight * steps[moves] / lengths[moves, :, None]

    def _axes(self, camera: int, image_at: np.ndarray) -> np.ndarray:
        """The other camera's, wherever both have a pose in one part at one instant."""
        beside = image_at[self._frames[self._sighted]]
        rows = (self._lenses[self._sighted] == camera) & (beside >= 0)
        rows &= self._roots[beside] == self._seen_in
        turned = self._poses.cam_from_world[beside[rows]] @ self._sightings[rows].transpose(0, 2, 1)
        axes = np.stack([np.broadcast_to(np.eye(3), turned.shape), turned], axis=2)
        return RIGS.axis_weight * axes.reshape(-1, 2, 3)


def _misses(rotation: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors[:, 0] @ rotation.T - vectors[:, 1], axis=1)


def _fit(vectors: np.ndarray) -> np.ndarray:
    """Kabsch's rotation, under a Cauchy loss as wide as the usual miss."""
    weights = np.ones(len(vectors))
    for _ in range(_REFITS):
        rotation = nearest_rotation((vectors[:, 1].T * weights) @ vectors[:, 0])
        misses = _misses(rotation, vectors)
        weights = 1 / (1 + (misses / (3 * np.median(misses) + 1e-12)) ** 2)
    return rotation


def _check_given(given: np.ndarray, vectors: np.ndarray, label: str) -> None:
    best = _fit(vectors)
    angle = quaternions.angles((best @ given.T)[None])[0]
    of_given, of_best = (_misses(rotation, vectors).mean() for rotation in (given, best))
    _log.debug(
        "%s: %.1f degrees off, misfit %.4f for %.4f", label, np.degrees(angle), of_given, of_best
    )
    if angle > RIGS.max_rotation_error and of_given > RIGS.max_misfit_ratio * of_best:
        raise InputError(
            f"The pictures contradict the rig: {label} is turned {np.degrees(angle):.0f} degrees "
            "from its cam_from_rig_rotation. Check the order of the cameras, and that the "
            "quaternion is w, x, y, z."
        )


def _check_rigid(turns: np.ndarray, labels: list[str]) -> None:
    """However they are mounted, two cameras turn by the same angles."""
    angles = np.linalg.norm(turns, axis=2)
    difference = np.ptp(angles, axis=1).sum()
    harmless = RIGS.harmless_turn * len(angles)
    if difference > max(RIGS.max_turn_share * angles.max(axis=1, initial=0).sum(), harmless):
        raise InputError(
            f"{labels[0]} and {labels[1]} do not turn together. Their clocks do not fit, or they "
            "are not fixed to one rig."
        )
