"""The one score by which hypotheses compete: the robust error of tracks that no fit has used.

An observation costs log(1 + (error / noise)^2), weighted by the picture area that it stands for.
One that no part of the map explains costs the most, and one that is left out a fixed amount.
"""

from dataclasses import dataclass

import numpy as np

from vidmap_hloc.mapping.adjustment.bundle import refine_points
from vidmap_hloc.mapping.adjustment.sampling import retriangulate, spread_tracks, within_parts
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.core.cells import Cells
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.structure import errors
from vidmap_hloc.mapping.core.tracks import Tracks
from vidmap_hloc.mapping.selection.hypothesis import Candidate, Hypothesis


@dataclass(frozen=True)
class ScoreOptions:
    # In units of the noise: the error of an outlier, and the one that a left-out track pays for.
    max_error: float = 10.0
    left_out_error: float = 3.0
    # In stated sigmas. Less noise than this shows no more precision: the biases of tracking stay.
    min_noise: float = 0.25
    # Standard errors, over the images, by which a rival must gain.
    min_significance: float = 2.0
    # Any further unknown also fits some of the tracker's biases, so it must gain its price.
    lens_price: float = 0.02  # of a zoom, a squeeze and each other model of the lens
    sliding_crop_price: float = 0.15  # it also takes up a shaking shutter
    translation_price: float = 0.2  # it frees every point's depth


SCORE = ScoreOptions()
_NO_NEW_UNKNOWNS = CameraModel.FISHEYE | CameraModel.UNSTEADY_ZOOM | CameraModel.READ_BY_ROWS


class HeldOut:
    """The longest track in each cell of the pictures; a `fitted` one only if there is no other."""

    def __init__(self, tracks: Tracks, fitted: np.ndarray, context: Context) -> None:
        self.is_chosen = spread_tracks(tracks, context, last_choice=fitted)
        self._tracks, cells = tracks.subset(self.is_chosen), Cells(context)
        rows, self._count = self._tracks.keypoints, context.measurements.num_images
        self._images = context.measurements.images[rows]
        self._is_sharp = context.measurements.is_sharp(rows)
        self._areas = 1 / cells.sums(rows).ravel()[cells.of_keypoint[rows]]
        self.image_areas = self._by_image(np.ones(len(rows)))

    def errors(self, estimate: Estimate, left_out: np.ndarray, context: Context) -> np.ndarray:
        """In stated sigmas, with only the points fitted. NaN if left out; infinite if unseen."""
        rows, found = self._tracks.keypoints, np.where(left_out, np.nan, np.inf)
        tracks = within_parts(self._tracks.where(~left_out[rows]), estimate.roots, context)
        if len(tracks.keypoints):
            state = refine_points(retriangulate(estimate, tracks, context), context).state
            whitened, _ = errors(state, tracks, context.measurements, context.threads)
            found[tracks.keypoints] = np.nan_to_num(whitened, nan=np.inf)
        return found[rows]

    def noise(self, *candidates: Candidate) -> float:
        """That of the best fit among them, from its lower quartile, which outliers hardly move."""
        seen = [own.errors[np.isfinite(own.errors)] for own in candidates]
        quartile = min((np.quantile(own, 0.25) for own in seen if len(own)), default=0.0)
        return max(SCORE.min_noise, float(quartile / np.sqrt(-2 * np.log(0.75))))

    def shares_beyond(self, candidate: Candidate, sigmas: float) -> np.ndarray:
        """(N,) of each image's area. Only sharp points count, as others may slide by themselves."""
        is_beyond = (candidate.errors > sigmas) & self._is_sharp
        return self._by_image(is_beyond) / np.maximum(self.image_areas, 1)

    def costs(self, candidate: Candidate, noise: float) -> np.ndarray:
        """(N,) of each image, without prices."""
        sigmas = np.minimum(candidate.errors / noise, SCORE.max_error)
        return self._by_image(np.log1p(np.nan_to_num(sigmas, nan=SCORE.left_out_error) ** 2))

    def gains(self, rival: Candidate, best: Candidate, noise: float) -> np.ndarray:
        """(N,) by which each image's cost is lower under the rival, prices included."""
        saved = self.costs(best, noise) - self.costs(rival, noise)
        return saved + self.image_areas * (_prices(best.hypothesis) - _prices(rival.hypothesis))

    def lead(self, rival: Candidate, best: Candidate, noise: float) -> float:
        """The rival's mean gain, less what the spread over the images makes uncertain."""
        gains, total = self.gains(rival, best, noise), max(self.image_areas.sum(), 1)
        mean = gains.sum() / total
        spread = np.linalg.norm(gains - mean * self.image_areas) / total
        return float(mean - SCORE.min_significance * spread)

    def _by_image(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._images, self._areas * values, self._count)


def price_of(model: CameraModel) -> float:
    price = SCORE.lens_price * (model & ~_NO_NEW_UNKNOWNS).bit_count()
    return price + SCORE.sliding_crop_price * (CameraModel.SLIDING_CROP in model)


def _prices(hypothesis: Hypothesis) -> np.ndarray:
    """(N,) for each unit of area."""
    return price_of(hypothesis.model) + SCORE.translation_price * ~hypothesis.only_turns
