"""A greedy search over hypotheses, on a sample of the tracks and under a budget."""

import logging
from collections.abc import Sequence

import numpy as np

from glomap_ext.cameras import LensParameter as P
from vidmap_hloc.mapping.adjustment.lens_model import LENS_MODEL, focal_sigmas
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.priors.lens import LENS
from vidmap_hloc.mapping.selection.fitting import Fitter
from vidmap_hloc.mapping.selection.hypothesis import Candidate
from vidmap_hloc.mapping.selection.proposals import (
    Proposal,
    fisheye_from_barrel,
    pure_rotation,
    restart,
    richer_models,
    wide_fisheye,
    without_movers,
)
from vidmap_hloc.mapping.selection.splicing import mended
from vidmap_hloc.mapping.start.initialization import blank_state

_log = logging.getLogger(__name__)

# These change the map's lens or path by a little, and are offered in every round.
WARM = richer_models, fisheye_from_barrel, pure_rotation, restart
# These cost a solve from the pairs, so each is offered once.
COLD = wide_fisheye, without_movers
_MAX_ROUNDS = 4
# Two solves of one hypothesis differ by about this much.
_MIN_LEAD = 0.005


def select(
    best: Candidate, fitter: Fitter, proposals: Sequence[Proposal], rounds: int = _MAX_ROUNDS
) -> Candidate:
    """Takes the rival with the largest lead, until none has any."""
    for _ in range(rounds):
        if not (rivals := [rival for propose in proposals for rival in propose(best, fitter)]):
            break
        # A rival must gain by its hypothesis, not by the further iterations that it got.
        same = fitter.warm(best.hypothesis, best)
        noise = fitter.held_out.noise(same, *rivals)
        leads = [fitter.held_out.lead(rival, same, noise) for rival in rivals]
        for rival, lead in zip(rivals, leads, strict=True):
            _log.debug("%s leads by %.3f", rival.hypothesis, lead)
        if max(leads) < _MIN_LEAD:
            break
        best = rivals[np.argmax(leads)]
    return best


def search(fitter: Fitter) -> Candidate:
    best = select(mended(fitter.cold(fitter.plain), fitter), fitter, WARM)
    for propose in COLD:
        if (other := select(best, fitter, [propose], 1)) is not best:
            best = select(mended(other, fitter), fitter, WARM)
    return _with_loose_focal(best, fitter)


def _with_loose_focal(best: Candidate, fitter: Fitter) -> Candidate:
    """A loose focal may have run off at the start, and turned the translation into rotation."""
    if P.LOG_FOCAL not in best.context.allowed_parameters():
        return best
    if (sigma := focal_sigmas(best.estimate, best.context).min()) < LENS.known_focal_sigma:
        return best
    hypothesis = best.hypothesis.with_model(CameraModel.PRIOR_FOCAL)
    held = fitter.cold(hypothesis, blank_state(fitter.context_of(hypothesis)))
    # Beyond this no score can tell, and a free focal would follow the tracker's errors.
    if sigma > LENS_MODEL.max_focal_sigma:
        return mended(held, fitter)
    return select(best, fitter, [lambda *_: iter([fitter.warm(best.hypothesis, held)])], 1)
