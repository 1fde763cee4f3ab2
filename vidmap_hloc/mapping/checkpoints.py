"""What the mapper has reached after a stage, kept so that a stopped run goes on from there."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Protocol

import numpy as np

from glomap_ext.scene import State
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.forest import Forest
from vidmap_hloc.mapping.core.tracks import Tracks
from vidmap_hloc.scene.correspondences import Correspondences

_OF_STATE = [field.name for field in fields(State) if field.default is not None]


class ArrayStore(Protocol):
    def load(self, key: str) -> list[np.ndarray] | None: ...

    def save(self, key: str, arrays: Sequence[object]) -> None: ...


@dataclass(frozen=True)
class Reached:
    stages: int  # how many are done
    model: CameraModel
    left_out: np.ndarray  # (K,)
    estimate: Estimate
    tracks: Tracks  # all that the estimate may use
    forest: Forest
    accepted_loops: frozenset[tuple[int, int]]


class Checkpoint:
    """Of one solve, which is known by all that it is given. Rigs have none."""

    def __init__(self, store: ArrayStore | None, given: Correspondences, context: Context) -> None:
        self._store = None if given.rigs else store
        self._key = _digest(given, context) if self._store else ""

    def save(self, reached: Reached) -> None:
        if self._store is None:
            return
        estimate, state = reached.estimate, reached.estimate.state
        arrays = [
            np.array([reached.stages, reached.model, estimate.converged], int),
            reached.left_out,
            np.array(sorted(reached.accepted_loops), int).reshape(-1, 2),
            np.zeros(0) if state.shifts is None else state.shifts,
            *(estimate.roots, estimate.suspect_depth, estimate.has_parallax),
            *(getattr(state, name) for name in _OF_STATE),
            *(
                getattr(each, field.name)
                for each in (estimate.tracks, reached.tracks, reached.forest)
                for field in fields(each)
            ),
        ]
        self._store.save(self._key, arrays)

    def load(self) -> Reached | None:
        arrays = self._store and self._store.load(self._key)
        if not arrays:
            return None
        flags, left_out, loops, shifts, roots, suspect_depth, has_parallax, *rest = arrays
        stages, model, converged = flags.tolist()
        named: dict[str, Any] = dict(zip(_OF_STATE, rest, strict=False))
        state, rest = State(**named, shifts=shifts if len(shifts) else None), rest[len(named) :]
        inliers, tracks, forest = Tracks(*rest[:3]), Tracks(*rest[3:6]), Forest(*rest[6:])
        estimate = Estimate(state, inliers, roots, suspect_depth, has_parallax, bool(converged))
        accepted = frozenset(map(tuple, loops.tolist()))
        return Reached(stages, CameraModel(model), left_out, estimate, tracks, forest, accepted)


def _digest(given: Correspondences, context: Context) -> str:
    cameras = [
        (camera.model.name, camera.width, camera.height, camera.has_prior_focal_length)
        for camera in given.cameras
    ]
    settings = cameras, context.options, context.models.tolist()
    digest = hashlib.sha256(repr(settings).encode())
    for values in (
        *vars(given.keypoints).values(),
        *(given.camera_indices, given.times, given.videos),
        *(camera.params for camera in given.cameras),
        [(pair.first, pair.second, pair.is_loop, len(pair.matches)) for pair in given.pairs],
        *(pair.matches for pair in given.pairs),
    ):
        digest.update(b"none" if values is None else np.ascontiguousarray(values).data)
    return digest.hexdigest()
