"""The thresholds and sample sizes that all stages share. Pixels are nominal ones."""

from glomap_ext.limits import MIN_PAIR_INLIERS

# Fewer points fix nothing, however well they are measured: one may be a mismatch.
MIN_POINTS = MIN_PAIR_INLIERS
# So many give a steady statistic. A search by appearance has matched nearly so many wrongly.
MANY_POINTS = 60
# Pixels by which a model may miss a match that fits it.
MAX_PIXEL_ERROR = 2.0
# Sigmas beyond which an observation is dropped: while the map may still move, and at the end.
LOOSE_FILTER, TIGHT_FILTER = 8.0, 5.0
# Of the losses, in sigmas: the same two cases.
LOOSE_LOSS, TIGHT_LOSS = 2.5, 1.5
# Matches from which a pose is fitted; pairs that test a two-view model; observations that give a
# statistic; and samples of a posterior, which give a sigma to about 15%.
SAMPLED_MATCHES, SAMPLED_PAIRS, SAMPLED_OBSERVATIONS, POSTERIOR_SAMPLES = 120, 16, 30_000, 24
# One step with reweighted residuals goes about this many times less far than a whole solve.
STEP_SHORTFALL = 2.0


def sampling(total: int, most: int = SAMPLED_OBSERVATIONS) -> slice:
    """Evenly spaced rows."""
    return slice(None, None, 1 + total // most)
