"""How the mounts of a rig enter the solves."""

import numpy as np

from glomap_ext.scene import LinearPriors
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.priors.linear import value_priors


def play_weight(estimate: Estimate, context: Context) -> float:
    play = estimate.mounting.play if estimate.mounting else 0.0
    return (context.overconfidence / play) ** 2 if play else 0.0


def mount_terms(
    estimate: Estimate, context: Context
) -> tuple[np.ndarray | None, list[LinearPriors]]:
    """The masks that free the mounts, and priors that keep their cameras near the rig.

    Without overlap, a camera's place shows only across the axes that the rig turns about.
    """
    if (mounting := estimate.mounting) is None:
        return None, []
    nodes = estimate.state.mount_nodes()[mounting.masks > 0]
    axes, weight = np.tile(np.arange(3), len(nodes)), context.overconfidence**2
    return mounting.masks, [
        value_priors(nodes.repeat(3), axes, 0.0, mounting.reach, weights=weight)
    ]
