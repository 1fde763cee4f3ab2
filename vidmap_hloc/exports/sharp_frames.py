"""The frames to train on: spread as the keyframes are, and as sharp as any near them."""

import cv2
import numpy as np

from vidmap_hloc.exports.choice import Choice
from vidmap_hloc.exports.footage import video_frames
from vidmap_hloc.geometry import quaternions
from vidmap_hloc.results.solved_part import SolvedPart
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.progress import Progress

# A frame is blurred if it has less than this share of the sharpness of one so many frames away.
_MIN_SHARE, _REACH = 0.85, 3
# Radians. Frames further apart show other things, whose sharpness says nothing.
_MAX_MOTION = 0.35
# A frame at the end of its stretch must be sharper by this share than one in the middle.
_OFF_CENTRE = 0.1


def for_training(
    chosen: list[Choice], count: int | None, needs_video: bool, progress: Progress
) -> tuple[list[Choice], list[str]]:
    """Sharp frames in place of the keyframes, and warnings. The inputs share the `count`."""
    shares = np.cumsum([0, *(len(rows) for _, rows in chosen)])
    counts = np.diff(np.rint((count or 0) * shares / shares[-1]).astype(int)).tolist()
    sharp, warnings = [], []
    for (part, keyframes), own in zip(chosen, counts, strict=True):
        if count and not own:
            continue
        try:
            sharpness = _measure_sharpness(part, progress)
        except InputError as error:
            if needs_video:
                raise
            sharpness = None
            warnings.append(f"These are the keyframes, not the sharpest frames. {error}")
        sharp.append((part, _training_rows(part, keyframes, own, sharpness)))
    if count and (found := sum(len(rows) for _, rows in sharp)) < count:
        warnings.append(f"There are only {found} frames to choose from, not {count}.")
    return sharp, warnings


def _sharpness_of(gray: np.ndarray) -> float:
    return float(cv2.meanStdDev(cv2.Laplacian(gray, cv2.CV_16S))[1][0, 0] ** 2)


def _measure_sharpness(part: SolvedPart, progress: Progress) -> np.ndarray:
    found = {frame.index: _sharpness_of(frame.gray) for frame in video_frames([part], progress)}
    return np.array([found[index] for index in part.indices.tolist()])


def _is_sharp(part: SolvedPart, sharpness: np.ndarray) -> np.ndarray:
    poses, sharp = part.poses, np.ones(len(sharpness), bool)
    seen = [
        (row, view.points[view.points >= 0])
        for row, view in zip(part.keyframes, part.views, strict=True)
    ]
    ranges = [np.linalg.norm(part.points[own] - poses.centers[row], axis=1) for row, own in seen]
    distance = np.median(np.concatenate(ranges)) if any(map(len, ranges)) else np.inf
    for gap in range(1, min(_REACH + 1, len(poses))):
        early, late = slice(None, -gap), slice(gap, None)
        turns = quaternions.angles(poses.cam_from_world[late] @ poses.world_from_cam[early])
        shifts = np.linalg.norm(poses.centers[late] - poses.centers[early], axis=1)
        is_apart = turns + shifts / distance > _MAX_MOTION
        for own, other in (early, late), (late, early):
            sharp[own] &= is_apart | (sharpness[own] >= _MIN_SHARE * sharpness[other])
    return sharp


def choose_frames(
    places: np.ndarray, sharpness: np.ndarray, sharp: np.ndarray, count: int, is_exact: bool
) -> np.ndarray:
    """The best of each of `count` stretches of the ascending `places`, as indices.

    A stretch with no `sharp` frame is left out. If the count `is_exact`, wide gaps are filled.
    """
    places = (places - places[0]) * (count - 1) / max(np.ptp(places), 1e-9)
    stretches = np.rint(places)
    scores = np.log(sharpness + 1e-9) - 2 * _OFF_CENTRE * np.abs(places - stretches)
    order = np.lexsort([-scores, stretches])
    order = order[sharp[order]]
    chosen = order[np.unique(stretches[order], return_index=True)[1]]
    if not is_exact and len(chosen):
        return chosen
    gaps = np.full(len(places), np.inf)
    taken = chosen.tolist()
    for number in range(min(count, len(places))):
        if number == len(taken):
            is_open = gaps >= 0
            is_open &= sharp | ~(is_open & sharp).any()
            taken.append(int(np.where(is_open, gaps, -1).argmax()))
        gaps = np.minimum(gaps, np.abs(places - places[taken[number]]))
        gaps[taken[number]] = -1
    return np.sort(taken)


def _training_rows(
    part: SolvedPart, keyframes: np.ndarray, count: int | None, sharpness: np.ndarray | None
) -> np.ndarray:
    """In place of these `keyframes`; by default no more. Without `sharpness`, among them."""
    rows = keyframes
    if sharpness is None:
        sharpness, sharp = np.ones(len(part.indices)), np.ones(len(part.indices), bool)
    else:
        may_doubt = part.is_doubtful[keyframes].any()
        is_usable = part.is_trusted | (may_doubt & part.is_doubtful)
        rows, sharp = np.union1d(keyframes, np.flatnonzero(is_usable)), _is_sharp(part, sharpness)
    places = np.interp(rows, keyframes, np.arange(len(keyframes)))
    return rows[
        choose_frames(places, sharpness[rows], sharp[rows], count or len(keyframes), bool(count))
    ]
