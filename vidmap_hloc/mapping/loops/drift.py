"""How far each link of the chain may have drifted, by the uncertainty of its own solve."""

import numpy as np

from vidmap_hloc.mapping.adjustment.anchoring import anchored_posterior, relative_errors
from vidmap_hloc.mapping.adjustment.bundle import Round, make_problem, measure_noise
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.parallax import Rays
from vidmap_hloc.mapping.core.thresholds import POSTERIOR_SAMPLES
from vidmap_hloc.mapping.loops.options import LOOPS


def link_sigmas(
    estimate: Estimate, first: np.ndarray, second: np.ndarray, context: Context
) -> np.ndarray:
    """(L, 3) of the rotation, the position and the log scale from image `first` to `second`."""
    noise = measure_noise(estimate, context)
    posterior = anchored_posterior(
        estimate, make_problem(estimate, context, Round(), noise), context
    )
    samples = posterior.sample(POSTERIOR_SAMPLES, np.random.default_rng(0))
    # A sigma is that of one axis.
    of_poses = relative_errors(samples, estimate.state, first, second) / np.sqrt(3 * len(samples))
    of_scales = (Rays(estimate, estimate.tracks, noise, context).across_images() + 1e-12) ** -0.5
    of_scales *= not context.depth_in_adjustment
    # An image at which the scale slips has two. Its own loops tie it to one side, so the link that
    # leaves it may slip as well as the one that arrives, and then changes its length.
    at_first = of_scales[first] * np.isin(first, second)
    lengths = np.linalg.norm(estimate.state.centers[second] - estimate.state.centers[first], axis=1)
    sigmas = context.overconfidence * np.column_stack(
        [of_poses, np.maximum(at_first, of_scales[second])]
    )
    slips = np.minimum(context.overconfidence * at_first, LOOPS.max_link_sigma)
    sigmas[:, 1] = np.hypot(sigmas[:, 1], slips * lengths)
    return sigmas
