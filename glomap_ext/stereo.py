"""Multi-view stereo between pinhole pictures. Pixel centres are integers, and numbers float32.

Depths and other labels come in multiples of 8.
"""

from collections.abc import Sequence

import numpy as np

from glomap_ext.native import native


def sweep_planes(
    reference: np.ndarray,
    sources: Sequence[np.ndarray],
    projections: np.ndarray,
    inverse_depths: np.ndarray,
    noise: float,
) -> np.ndarray:
    """(H, W, K) from 0 to 1: how unlike the sources show a pixel's window at each depth.

    Pictures are uint16 in 256ths of a grey level, with 0 where there is no scene. Pixel (x, y) at
    the inverse depth w lies at `projections` (S, 3, 4) @ (x, y, 1, w) in the sources. `noise` is
    a variance of grey levels.
    """
    return native.sweep_planes(reference, sources, projections, inverse_depths, noise)


def choose_depths(costs: np.ndarray, jumps: np.ndarray, step: float) -> np.ndarray:
    """(H, W) fractional labels, by semi-global matching. A change by one label costs `step`, and
    any other `jumps` (H, W, 2): from the pixel on the left, and from the one above."""
    return native.choose_depths(costs, jumps, step)


def choose_surfaces(
    costs: np.ndarray, jumps: np.ndarray, log_depths: np.ndarray, crease: float, gap: float
) -> np.ndarray:
    """(H, W) labels that have no order. A change costs the share `crease` of a jump where the two
    have the same `log_depths` (H, W, K), and all of it where those are `gap` apart."""
    return native.choose_surfaces(costs, jumps, log_depths, crease, gap)
