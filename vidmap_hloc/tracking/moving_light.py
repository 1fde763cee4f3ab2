"""Whether the light moves over the scene, by how the brightness changes along tracks."""

from collections.abc import Sequence

import cv2
import numpy as np

from glomap_ext.neighbours import nearest
from vidmap_hloc.models.protocols import Picture
from vidmap_hloc.scene.keyframe import TrackSet

_PAIRS, _MIN_TRACKS, _NEIGHBOURS = 9, 20, 5
_BLACK = 8.0
# The light moves if in most pairs a tenth of the tracks change by this much more than exposure
# explains. Vignetting and shine stay below it.
_MIN_LOG_CHANGE = 0.13


def light_moves(pictures: Sequence[Picture], tracks: Sequence[TrackSet]) -> bool:
    """Both are those of the keyframes, and load on access."""
    changes = []
    for first in range(len(tracks) - 1)[:: max(1, len(tracks) // _PAIRS)]:
        before, after = tracks[first], tracks[first + 1]
        rows, later_rows = before.shared_with(after)
        if len(rows) < _MIN_TRACKS:
            continue
        was = _log_brightness(pictures[first], before.xy[rows])
        change = _log_brightness(pictures[first + 1], after.xy[later_rows]) - was
        # Exposure and the camera's tone curve change equal greys alike.
        basis = np.vander(was, 3)
        change -= basis @ np.linalg.lstsq(basis, change)[0]
        around = nearest(before.xy[rows], before.xy[rows], _NEIGHBOURS)[1]
        changes.append(np.quantile(np.abs(np.median(change[around], axis=1)), 0.9))
    return bool(changes) and bool(np.median(changes) > _MIN_LOG_CHANGE)


def _log_brightness(picture: Picture, points: np.ndarray) -> np.ndarray:
    quarter = cv2.pyrDown(cv2.pyrDown(picture.gray))
    places = points[None].astype(np.float32) / 4
    values = cv2.remap(quarter, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)  # type: ignore[call-overload]
    return np.log(_BLACK + values[0])
