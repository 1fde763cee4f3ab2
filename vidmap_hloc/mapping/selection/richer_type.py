"""Names a COLMAP camera model that fits clearly better than the one that had to be kept."""

from glomap_ext.cameras import LensParameter as P
from glomap_ext.scene import SolverResult, State
from vidmap_hloc.geometry.lenses import Lens
from vidmap_hloc.mapping.adjustment.bundle import Round, measure_noise, solve_round
from vidmap_hloc.mapping.adjustment.sampling import sample, within_parts
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.mapped import Mapped
from vidmap_hloc.mapping.selection.proposals import as_fisheye

# The share of the cost that it must save, and the share at which a trial stops.
_MIN_GAIN, _TOLERANCE = 0.1, 1e-2


def richer_type(mapped: Mapped) -> str | None:
    context = mapped.context
    if not (
        context.has(CameraModel.FIXED_TYPE).any() and P.LOG_FOCAL in context.allowed_parameters()
    ):
        return None
    tracks = within_parts(mapped.tracked, mapped.estimate.roots, context)
    estimate, noise = (
        sample(mapped.estimate, tracks, context),
        measure_noise(mapped.estimate, context),
    )

    def solved(state: State, own: Context) -> SolverResult:
        settings = Round(own.allowed_parameters(), tolerance=_TOLERANCE)
        return solve_round(estimate.with_state(state), own, settings, noise)

    kept, free = solved(estimate.state, context), context.with_model(removed=CameraModel.FIXED_TYPE)
    starts = kept.state, as_fisheye(kept.state, free) if len(free.cameras) == 1 else None
    richer = min(
        (solved(state, free) for state in starts if state), key=lambda own: own.summary.final_cost
    )
    if richer.summary.final_cost > (1 - _MIN_GAIN) * kept.summary.final_cost:
        return None
    camera, lens = context.cameras[0], Lens(richer.state.lenses[0], richer.state.families[0])
    return lens.camera((camera.width, camera.height)).model.name
