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
from vidmap_hloc.mapping.options import GIVEN_MODEL, MapperOptions
from vidmap_hloc.mapping.selection.fitting import Fitter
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

    try:
        solved = solve(given)
    except ReconstructionError:
        if not (fisheyes := _with_fisheyes(given, mapper, threads)):
            raise
        return solve(fisheyes), [_WARNING]
    trusted = sum(int(solved.trusted(part).sum()) for part in range(len(solved.frames)))
    if trusted < _MIN_TRUSTED * len(given.names):
        with suppress(ReconstructionError):
            if fisheyes := _with_fisheyes(given, mapper, threads):
                return solve(fisheyes), [_WARNING]
    return solved, []


def _with_fisheyes(
    given: Correspondences, options: MapperOptions, threads: int
) -> Correspondences | None:
    """With a fisheye for each perspective camera whose pairs show one, if that scores better."""
    pairs = sort_pairs(given.pairs, options).sequential
    context, fisheyes = make_context(given, options, False, threads), {}
    for index, camera in enumerate(given.cameras):
        if MODELS[camera.model.name].family == Family.PERSPECTIVE and (
            focal := fisheye_focal(pairs, index, context)
        ):
            fisheyes[index] = with_weak_focal(with_model(camera, _MODEL), np.log(focal))
    cameras = [fisheyes.get(index, camera) for index, camera in enumerate(given.cameras)]
    if not fisheyes:
        return None
    other, options = replace(given, cameras=cameras), replace(options, camera_model=GIVEN_MODEL)
    nothing = np.zeros(len(given.keypoints.xy), bool)
    fitters = [
        Fitter(own, nothing, make_context(own, options, False, threads)) for own in (other, given)
    ]
    candidates, score = [own.cold(own.plain) for own in fitters], fitters[0].held_out
    return other if score.lead(candidates[0], candidates[1], score.noise(*candidates)) > 0 else None
