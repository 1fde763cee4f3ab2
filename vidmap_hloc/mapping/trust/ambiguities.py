"""Maps that fit well, and yet have a rival that fits as well and that no small step reaches."""

import numpy as np

from vidmap_hloc.geometry import quaternions
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.core.mapped import Mapped
from vidmap_hloc.mapping.core.parallax import PARALLAX
from vidmap_hloc.mapping.core.structure import triangulation_angles
from vidmap_hloc.mapping.priors.gps import free_roots
from vidmap_hloc.mapping.priors.lens import LENS
from vidmap_hloc.mapping.trust.options import VERDICT
from vidmap_hloc.scene.sparse_map import Part
from vidmap_hloc.scene.trust import Cause


def ambiguity(part: Part, mapped: Mapped, focal_sigmas: np.ndarray) -> Cause:
    estimate, context, images = mapped.estimate, mapped.context, part.images
    if part.metric or free_roots(context)[images].any():
        return Cause.NONE
    if not part.has_parallax:
        turns = quaternions.angles(part.poses.cam_from_world @ part.poses.world_from_cam[0])
        zooms = np.ptp(estimate.state.log_zooms[images]) > 0
        return Cause.ZOOM_OR_APPROACH if zooms and turns.max() < VERDICT.min_turn else Cause.NONE
    lenses = np.unique(context.lens_indices[images])
    if context.has(CameraModel.HELD)[lenses].all():
        return Cause.NONE
    if len(images) <= 2:
        return Cause.TWO_VIEWS
    is_guess = context.has(CameraModel.PRIOR_FOCAL)[lenses].any()
    if not is_guess and np.median(focal_sigmas[images]) > LENS.guessed_focal_sigma:
        return Cause.LENS_NOT_FIXED  # it has followed the tracker's errors, maybe far
    is_known = all(context.cameras[lens].has_prior_focal_length for lens in lenses)
    if is_known or np.median(focal_sigmas[images]) < LENS.known_focal_sigma:
        return Cause.NONE
    if (relief := _relief(part, mapped)) == 0:
        return Cause.LITTLE_PARALLAX
    least = VERDICT.min_relief_if_guessed if is_guess else VERDICT.min_relief
    return Cause.PAN_OR_SLIDE if relief < least else Cause.NONE


def _relief(part: Part, mapped: Mapped) -> float:
    """The usual distance of a point from the plane of those in its image, over the camera's.

    It is 0 if most points have no parallax.
    """
    state, tracks = mapped.estimate.state, mapped.estimate.tracks
    images = mapped.context.measurements.images[tracks.keypoints]
    rows = np.flatnonzero(np.isin(images, part.images))
    images, offsets = images[rows], state.points[tracks.points[rows]] - state.centers[images[rows]]
    # On a plane, the inverse distance is linear in the ray.
    inverse = 1 / (np.linalg.norm(offsets, axis=1) + 1e-300)
    rays, normals = offsets * inverse[:, None], np.zeros((len(state.centers), 3, 4))
    np.add.at(normals, images, rays[:, :, None] * np.column_stack([rays, inverse])[:, None])
    planes = np.linalg.pinv(normals[..., :3]) @ normals[..., 3:]
    reliefs = np.abs(np.einsum("ni,ni->n", planes[images, :, 0], offsets) - 1)
    # A distance that no parallax shows is noise.
    angles = triangulation_angles(
        state, tracks, mapped.context.measurements, mapped.context.threads
    )
    reliefs *= (angles > PARALLAX.min_angle)[tracks.points[rows]]
    # A standstill would outvote the images that move.
    weights = 1 / mapped.context.repeats[images]
    return float(np.quantile(reliefs, 0.5, weights=weights, method="inverted_cdf"))
