"""Whether the light moves over the scene, by how the brightness changes along tracks."""

from collections.abc import Sequence

import cv2
import numpy as np

from glomap_ext.neighbours import nearest
from vidmap_hloc.models.protocols import Matcher, Picture
from vidmap_hloc.scene.keyframe import TrackSet
from vidmap_hloc.support.brightness import log_brightness

_PAIRS, _MIN_TRACKS, _NEIGHBOURS = 9, 20, 5
# The light moves if in most pairs a tenth of the tracks change by this much more than exposure
# explains. Vignetting and shine stay below it.
_MIN_LOG_CHANGE = 0.13


def light_moves(
    pictures: Sequence[Picture], tracks: Sequence[TrackSet], matcher: Matcher | None = None
) -> bool:
    """Both are those of the keyframes, and load on access.

    Where the light outweighs the scene, the tracks follow it and show no change. A `matcher` that
    is blind to it then finds the points anew, which is slower.
    """
    changes = []
    for first in range(len(tracks) - 1)[:: max(1, len(tracks) // _PAIRS)]:
        pair, before, after = (
            (pictures[first], pictures[first + 1]),
            tracks[first],
            tracks[first + 1],
        )
        rows, later_rows = before.shared_with(after)
        xy, later_xy = before.xy[rows], after.xy[later_rows]
        if matcher:
            found = matcher.match(matcher.view(pair[0]), matcher.view(pair[1]), before.xy, None)
            xy, later_xy = before.xy[found.certainty > 0], found.points[found.certainty > 0]
        if len(xy) < _MIN_TRACKS:
            continue
        was = _brightness_at(pair[0], xy)
        change = _brightness_at(pair[1], later_xy) - was
        # Exposure and the camera's tone curve change equal greys alike.
        basis = np.vander(was, 3)
        change -= basis @ np.linalg.lstsq(basis, change)[0]
        around = nearest(xy, xy, _NEIGHBOURS)[1]
        changes.append(np.quantile(np.abs(np.median(change[around], axis=1)), 0.9))
    return bool(changes) and bool(np.median(changes) > _MIN_LOG_CHANGE)


def _brightness_at(picture: Picture, points: np.ndarray) -> np.ndarray:
    quarter = cv2.pyrDown(cv2.pyrDown(picture.gray))
    places = points[None].astype(np.float32) / 4
    values = cv2.remap(quarter, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)  # type: ignore[call-overload]
    return log_brightness(values[0]).astype(float)
