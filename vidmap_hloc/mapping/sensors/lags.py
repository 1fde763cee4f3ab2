"""When a log ran, by how its motion matches the camera's. Their axes and units may differ."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Curve = Callable[[np.ndarray], np.ndarray]  # (N, 3) at N times; NaN where unknown
_MIN_OVERLAP = 0.7  # of the shorter one
_MAX_SAMPLES = 500_000


@dataclass(frozen=True)
class LagProfile:
    lags: np.ndarray  # the log's time less the video's
    misfits: np.ndarray  # the share of the motion's square that the other leaves unexplained

    def best(self, chosen: np.ndarray | bool = True) -> tuple[float, float]:
        """The lag and its misfit, which is 1 if none is chosen."""
        misfits = np.where(chosen, self.misfits, 1.0)
        return float(self.lags[misfits.argmin()]), float(misfits.min())


def lag_profile(
    own: Curve, times: np.ndarray, log: Curve, log_times: np.ndarray, step: float, centred: bool
) -> LagProfile:
    """Each lag is judged after its best rotation and gain; if `centred`, its best offset too."""
    grids = [
        each[0] + step * np.arange(min(1 + int((each[-1] - each[0]) / step), _MAX_SAMPLES))
        for each in (times, log_times)
    ]
    shifts = np.arange(1 - len(grids[0]), len(grids[1]))
    size = 1 << len(shifts).bit_length()
    spectra, counts = [], []
    for curve, grid in zip((own, log), grids, strict=True):
        values = curve(grid)
        is_known = np.isfinite(values.sum(axis=1))
        values = np.where(is_known[:, None], values, 0)
        values /= np.sqrt(np.mean(values**2)) or 1
        columns = np.column_stack([values, is_known, (values**2).sum(axis=1)])
        spectra.append(np.fft.rfft(columns.T, size))
        counts.append(is_known.sum())

    def sums(first: int | slice, second: int | slice) -> np.ndarray:
        return np.fft.irfft(spectra[0][first].conj() * spectra[1][second], size)[..., shifts].T

    axes, mask, square = slice(3), 3, 4
    overlaps = sums(mask, mask)
    products = np.stack([sums(axis, axes) for axis in range(3)], axis=1)
    squares = [sums(square, mask), sums(mask, square)]
    if centred:
        means = [
            each / np.sqrt(np.maximum(overlaps, 1))[:, None]
            for each in (sums(axes, mask), sums(mask, axes))
        ]
        products -= means[0][:, :, None] * means[1][:, None]
        squares = [own - (mean**2).sum(axis=1) for own, mean in zip(squares, means, strict=True)]
    is_tested = (overlaps > max(2, _MIN_OVERLAP * min(counts))) & (np.minimum(*squares) > 1e-6)
    values = np.linalg.svd(products[is_tested], compute_uv=False)
    values[:, 2] *= np.sign(np.linalg.det(products[is_tested]))
    misfits = np.ones(len(shifts))
    misfits[is_tested] = 1 - values.sum(axis=1) ** 2 / (squares[0] * squares[1])[is_tested]
    return LagProfile(log_times[0] - times[0] + step * shifts, misfits)


def sampled(values: np.ndarray, times: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Linear interpolation of (N, ...)."""
    places = np.interp(at, times, np.arange(len(times)))
    rows = np.minimum(places.astype(int), len(times) - 2)
    shares = (places - rows).reshape(-1, *[1] * (values.ndim - 1))
    return (1 - shares) * values[rows] + shares * values[rows + 1]


def rates_of(values: np.ndarray, times: np.ndarray, span: float, max_gap: float) -> Curve:
    """The mean rate of change over `span` seconds; unknown across a longer gap in the times."""
    gaps = np.append(0, np.cumsum(np.diff(times) > max_gap)).astype(float)

    def curve(at: np.ndarray) -> np.ndarray:
        ends = at - span / 2, at + span / 2
        rates = (sampled(values, times, ends[1]) - sampled(values, times, ends[0])) / span
        is_known = np.interp(ends[0], times, gaps, left=-1) == np.interp(
            ends[1], times, gaps, right=-2
        )
        return np.where(is_known[:, None], rates, np.nan)

    return curve
