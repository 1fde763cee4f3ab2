"""From a hypothesis to a candidate: cold from the pairs, or warm from another candidate's map."""

from dataclasses import replace

import numpy as np

from glomap_ext.cameras import LensParameter as P
from glomap_ext.scene import State
from vidmap_hloc.mapping.adjustment.anchoring import anchored_posterior
from vidmap_hloc.mapping.adjustment.bundle import Round, bundle_adjust, make_problem
from vidmap_hloc.mapping.adjustment.lens_model import basic_parameters
from vidmap_hloc.mapping.adjustment.sampling import retriangulate, spread_tracks, within_parts
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.forest import Forest
from vidmap_hloc.mapping.core.inputs import (
    chain_tracks,
    sort_pairs,
    with_camera_model,
    without_keypoints,
)
from vidmap_hloc.mapping.core.tracks import Tracks
from vidmap_hloc.mapping.selection.hypothesis import Candidate, Hypothesis
from vidmap_hloc.mapping.selection.score import HeldOut
from vidmap_hloc.mapping.start.initialization import (
    blank_state,
    calibrate_view_graph,
    position_and_adjust,
    start_from,
    with_shifts,
)
from vidmap_hloc.scene.correspondences import Correspondences, Pair

# The lens parameters that are quick to solve. Every trial frees them, so that no richer model wins
# by standing in for one.
_TRIAL_PARAMETERS = {*list(P)[:8], P.STRETCH_3}


class Fitter:
    """`ignored` are the keypoints that no hypothesis uses."""

    def __init__(self, given: Correspondences, ignored: np.ndarray, context: Context) -> None:
        self.given, self.context = without_keypoints(given, ignored), context
        self.plain = Hypothesis(CameraModel.PLAIN, np.zeros(len(given.names), bool), ignored)
        self.tracks = chain_tracks(sort_pairs(self.given.pairs, context.options), context)
        is_fitted = spread_tracks(self.tracks, context)
        self.held_out = HeldOut(self.tracks, is_fitted, context)
        self._usual_sample = self.tracks.subset(is_fitted)

    def pairs(self, hypothesis: Hypothesis) -> list[Pair]:
        """The sequential ones, without what is left out."""
        given = without_keypoints(self.given, hypothesis.left_out & ~self.plain.left_out)
        return sort_pairs(given.pairs, self.context.options).sequential

    def context_of(self, hypothesis: Hypothesis) -> Context:
        return with_camera_model(self.context, hypothesis.model, self.given)

    def cold(self, hypothesis: Hypothesis, lenses: State | None = None) -> Candidate:
        """With the `lenses` of another map, or else those of view-graph calibration."""
        pairs, context = self.pairs(hypothesis), self.context_of(hypothesis)
        lenses = lenses or calibrate_view_graph(blank_state(context), pairs, context)
        estimate, forest = start_from(lenses, pairs, self._sample(hypothesis), context)
        started = Candidate(hypothesis, estimate, context, forest, estimate.state, np.zeros(0))
        if hypothesis.only_turns.any():
            return self.warm(hypothesis, started)
        return self._scored(started, estimate)

    def warm(
        self, hypothesis: Hypothesis, parent: Candidate, state: State | None = None
    ) -> Candidate:
        """The parent's map, or its tracks with another `state`, adjusted under the hypothesis."""
        context, estimate = self.context_of(hypothesis), parent.estimate
        roots, state = estimate.roots, state or estimate.state
        has_parallax = (np.bincount(roots, ~hypothesis.only_turns) > np.bincount(roots) / 2)[roots]
        state = replace(state, centers=state.centers * has_parallax[:, None])
        estimate = replace(estimate, state=with_shifts(state, context), has_parallax=has_parallax)
        # Also the tracks that the parent rejected: another model may explain them.
        tracks = self._sample_in_parts(hypothesis, parent)
        estimate = retriangulate(estimate, tracks, context)
        settings = _trial(context)
        # A new zoom may start anywhere, and a map that lost its translation starts far off.
        is_far = (has_parallax != parent.estimate.has_parallax).any()
        if is_far or CameraModel.ZOOM in hypothesis.model & ~parent.hypothesis.model:
            estimate = bundle_adjust(
                estimate, context.with_model(CameraModel.UNSTEADY_ZOOM), settings
            )
        estimate = bundle_adjust(estimate, context, settings)
        hypothesis = replace(hypothesis, only_turns=~has_parallax)
        return self._scored(replace(parent, hypothesis=hypothesis, context=context), estimate)

    def resected(self, parent: Candidate, forest: Forest) -> Candidate:
        """A start along `forest` in which the points already placed decide each rotation."""
        estimate = parent.estimate.with_tracks(self._sample_in_parts(parent.hypothesis, parent))
        started = position_and_adjust(estimate, forest, parent.context, resects=True)
        return self._scored(parent, started)

    def moved(self, parent: Candidate, state: State) -> Candidate:
        """The parent with other poses, adjusted no further than a start is."""
        estimate, context = parent.estimate, parent.context
        tracks = self._sample_in_parts(parent.hypothesis, parent)
        estimate = retriangulate(estimate.with_state(state), tracks, context)
        settings = Round(basic_parameters(context))
        return self._scored(parent, bundle_adjust(estimate, context, settings))

    def linear_gain(self, added: CameraModel, parent: Candidate, noise: float) -> float:
        """In chi-square for each observation: what one step with a richer model would save."""
        context = parent.context.with_model(added)
        estimate = parent.estimate.with_state(with_shifts(parent.estimate.state, context))
        problem = make_problem(estimate, context, _trial(context), noise)
        posterior = anchored_posterior(estimate, problem, context)
        return -float(np.vdot(posterior.step(), posterior.gradient)) / max(
            1, len(estimate.tracks.keypoints)
        )

    def _sample(self, hypothesis: Hypothesis) -> Tracks:
        if hypothesis.left_out is self.plain.left_out:
            return self._usual_sample
        tracks = self.tracks.where(~hypothesis.left_out[self.tracks.keypoints])
        return tracks.subset(spread_tracks(tracks, self.context, self.held_out.is_chosen))

    def _sample_in_parts(self, hypothesis: Hypothesis, parent: Candidate) -> Tracks:
        return within_parts(self._sample(hypothesis), parent.estimate.roots, self.context)

    def _scored(self, candidate: Candidate, estimate: Estimate) -> Candidate:
        found = self.held_out.errors(estimate, candidate.hypothesis.left_out, candidate.context)
        return replace(candidate, estimate=estimate, errors=found)


def _trial(context: Context) -> Round:
    return Round(tuple(sorted(_TRIAL_PARAMETERS.intersection(context.allowed_parameters()))))
