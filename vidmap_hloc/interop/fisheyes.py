"""COLMAP and hloc give every camera a perspective model unless told otherwise, a fisheye too."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from glomap_ext.cameras import Family
from vidmap_hloc.geometry.camera_models import MODELS
from vidmap_hloc.geometry.lenses import with_model
from vidmap_hloc.interop.options import MatchMapperOptions
from vidmap_hloc.mapping.core.inputs import make_context, sort_pairs
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.mapping.selection.focal_priors import with_weak_focal
from vidmap_hloc.mapping.start.calibration import fisheye_focal
from vidmap_hloc.pipeline.solve import Solved
from vidmap_hloc.scene.correspondences import Correspondences
from vidmap_hloc.support.errors import ReconstructionError

_MODEL = "OPENCV_FISHEYE"
# Of the images. With fewer trusted, a model that COLMAP can go on from is worth nothing.
_MIN_TRUSTED = 0.5
_WARNING = (
    "The pictures are a fisheye's, which the given camera model cannot describe, so the result has "
    f"the model {_MODEL}. To go on from it with COLMAP, extract the features with that model."
)


def solve_or_try_fisheyes(
    solve: Callable[[Correspondences], Solved],
    given: Correspondences,
    options: MatchMapperOptions,
    threads: int,
) -> tuple[Solved, list[str]]:
    """The given camera models stay unless they fail where a fisheye does not. Returns warnings."""
    mapper = options.mapper
    is_free = mapper.refine_focal and mapper.refine_distortion and not options.matches.hold_cameras
    if mapper.camera_model or not (is_free and mapper.other_optics):
        return solve(given), []

    def as_fisheye(to_beat: int) -> Solved | None:
        with suppress(ReconstructionError):
            if fisheyes := _with_fisheyes(given, mapper, threads):
                other = solve(fisheyes)
                return other if _count_trusted(other) > to_beat else None
        return None

    try:
        solved = solve(given)
    except ReconstructionError:
        if other := as_fisheye(0):
            return other, [_WARNING]
        raise
    trusted = _count_trusted(solved)
    if trusted < _MIN_TRUSTED * len(given.names) and (other := as_fisheye(trusted)):
        return other, [_WARNING]
    return solved, []


def _count_trusted(solved: Solved) -> int:
    return sum(int(solved.trusted(part).sum()) for part in range(len(solved.frames)))


def _with_fisheyes(
    given: Correspondences, options: MapperOptions, threads: int
) -> Correspondences | None:
    """With a fisheye for each perspective camera whose pairs clearly show one; None if none do."""
    pairs = sort_pairs(given.pairs, options).sequential
    context, fisheyes = make_context(given, options, False, threads), {}
    for index, camera in enumerate(given.cameras):
        if MODELS[camera.model.name].family == Family.PERSPECTIVE and (
            focal := fisheye_focal(pairs, index, context)
        ):
            fisheyes[index] = with_weak_focal(with_model(camera, _MODEL), np.log(focal))
    cameras = [fisheyes.get(index, camera) for index, camera in enumerate(given.cameras)]
    return replace(given, cameras=cameras) if fisheyes else None
