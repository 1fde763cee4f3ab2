"""What the mapper has reached after a stage, kept so that a stopped run goes on from there."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol

import numpy as np

from glomap_ext.scene import State
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate
from vidmap_hloc.mapping.forest import Forest
from vidmap_hloc.mapping.optics import Optics
from vidmap_hloc.mapping.tracks import Tracks
from vidmap_hloc.scene.correspondences import Correspondences

_OF_STATE = [field.name for field in fields(State) if field.name not in ("shifts", "mounts")]


class ArrayStore(Protocol):
    def load(self, key: str) -> list[np.ndarray] | None: ...

    def save(self, key: str, arrays: Sequence[object]) -> None: ...


@dataclass(frozen=True)
class Reached:
    stages: int  # how many are done
    estimate: Estimate
    tracks: Tracks  # all that the estimate may use
    forest: Forest
    context: Context
    accepted_loops: frozenset[tuple[int, int]]
    is_triangulated: bool = True  # the estimate has its points from all of `tracks`


class Checkpoint:
    """Of one solve, which is known by all that it is given. Rigs have none."""

    def __init__(self, store: ArrayStore | None, given: Correspondences, context: Context) -> None:
        self._store = None if given.rigs else store
        self._key = _digest(given, context) if self._store else ""

    def save(self, reached: Reached) -> None:
        if self._store is None:
            return
        estimate, context, state = reached.estimate, reached.context, reached.estimate.state
        flags = [
            *(reached.stages, reached.is_triangulated, estimate.zooming, estimate.converged),
            *(context.is_crop, context.focal_is_guess, context.optics.value),
        ]
        arrays = [
            np.array(flags, int),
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

    def load(self, plain: Context, cropped: Callable[[], Context]) -> Reached | None:
        arrays = self._store and self._store.load(self._key)
        if not arrays:
            return None
        flags, loops, shifts, roots, suspect_depth, has_parallax, *rest = arrays
        stages, is_triangulated, zooming, converged, is_crop, is_guess, optics = flags.tolist()
        named: dict[str, Any] = dict(zip(_OF_STATE, rest, strict=False))
        state, rest = State(**named, shifts=shifts if len(shifts) else None), rest[len(named) :]
        inliers, tracks, forest = Tracks(*rest[:3]), Tracks(*rest[3:6]), Forest(*rest[6:])
        return Reached(
            stages,
            Estimate(
                state, inliers, roots, suspect_depth, has_parallax, bool(zooming), bool(converged)
            ),
            tracks,
            forest,
            replace(
                cropped() if is_crop else plain,
                focal_is_guess=bool(is_guess),
                optics=Optics(optics),
            ),
            frozenset(map(tuple, loops.tolist())),
            bool(is_triangulated),
        )


def _digest(given: Correspondences, context: Context) -> str:
    cameras = [
        (camera.model.name, camera.width, camera.height, camera.has_prior_focal_length)
        for camera in given.cameras
    ]
    settings = cameras, context.options, context.tuning, context.hold_cameras, context.optics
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
