"""Which images share one scale by their points alone.

A stretch is a run of images of which each hands the scale on. A group is a stretch with all that
its points hold, be it through a loop.
"""

import numpy as np

from glomap_ext.scene import Mounts
from vidmap_hloc.mapping.core.parallax import PARALLAX, Rays, handed_on

ENOUGH = PARALLAX.max_scale_sigma**-2 * (1 - 1e-9)


def scale_groups(
    across: np.ndarray, starts: np.ndarray, linked: Rays, mounts: Mounts | None
) -> np.ndarray:
    """A label for each image, or -1. `across` is `Rays.across_images` of the sequential tracks,
    and `starts` marks the images that have no link to the one before."""
    hands_on = across >= ENOUGH
    stretches = np.where(hands_on, np.cumsum(starts | ~np.roll(hands_on, 1)), -1)
    # The images on its two sides belong to a stretch too.
    for shift, has_link in (1, ~starts), (-1, ~np.roll(starts, -1)):
        takes = (stretches < 0) & has_link & np.roll(hands_on, shift)
        stretches[takes] = np.roll(stretches, shift)[takes]
    return _grown(stretches, linked, mounts)


def _grown(stretches: np.ndarray, rays: Rays, mounts: Mounts | None) -> np.ndarray:
    """From the largest stretch on, as incremental mapping would register them."""
    count, points = len(stretches), rays.tracks.points
    # A point once for each stretch that sees it.
    of_rows = points.astype(np.int64) * (count + 2) + stretches[rays.images] + 1
    keys = np.unique(of_rows[np.diff(of_rows, prepend=-1) != 0])
    of_rows = np.searchsorted(keys, of_rows)
    own_points, own_stretches = np.divmod(keys, count + 2)
    own = rays.of_depths(of_rows, stretches[rays.images] >= 0, len(keys))
    frames = mounts.frames if mounts else np.arange(count)
    groups, sizes = np.full(count, -1), np.bincount(stretches + 1)[1:]
    for seed in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]:
        added = (stretches == seed) & (groups < 0)
        while added.any():
            groups[added] = seed
            is_in = groups == seed
            known = rays.of_depths(points, is_in[rays.images], len(rays.tracks))
            ties = np.bincount(own_stretches, handed_on(known[own_points], own), count + 2)
            seen = np.bincount(frames[rays.images], handed_on(known, np.inf)[points], count)
            added = (groups < 0) & ((ties[stretches + 1] >= ENOUGH) | (seen[frames] >= ENOUGH))
    return groups
