"""Dense matchers give each pair keypoints of its own, so that no track spans three images.

Keypoints at one place are joined by moving their matches to one of them. None is moved, removed or
renumbered, so the model still agrees with the database.
"""

from dataclasses import replace

import numpy as np

from glomap_ext.graph import components
from vidmap_hloc.mapping.core.tracks import keypoint_links
from vidmap_hloc.scene.correspondences import Correspondences, Pair

NO_TRACKS = (
    "Each image pair has keypoints of its own, and too few coincide with another pair's to form "
    "tracks of three images. Match at the same keypoints in every pair, or snap the matches to a "
    "grid, as hloc's match_dense does."
)
# A match is chained if one of its keypoints is in another pair too. Of SIFT's, about 0.9 are.
_MIN_CHAINED_SHARE = 0.05
# Pixels. Joining costs precision, so the first radius is taken that chains this share of the
# matches, or so many in the median image.
_RADII = 0.5, 1.0, 2.0
_ENOUGH_SHARE, _ENOUGH_IN_IMAGE = 0.5, 1000
# An image with so many chained matches needs no others. Tracks of two views fit any motion, so
# where they are the majority they hide the noise and leave the verdict no support.
_MIN_IN_IMAGE = 100


def lacks_tracks(given: Correspondences) -> bool:
    """Whether images are in several pairs, and yet their keypoints hardly are."""
    ends = _ends(given).ravel()
    return len(np.unique(ends)) < len(ends) and _share(_chained(given)) < _MIN_CHAINED_SHARE


def join_coincident_keypoints(given: Correspondences) -> tuple[Correspondences, bool]:
    """Also returns whether most images then have enough tracks."""
    ends = _ends(given)
    for radius in _RADII:
        joined = _joined(given, radius)
        chained = _chained(joined)
        counts = np.bincount(ends.ravel(), np.repeat([mask.sum() for mask in chained], 2))
        usual = np.median(counts[np.unique(ends)])
        if _share(chained) >= _ENOUGH_SHARE or usual >= _ENOUGH_IN_IMAGE:
            break
    needs_all = (counts < _MIN_IN_IMAGE)[ends].any(axis=1)
    pairs = [
        replace(pair, matches=pair.matches[mask | keeps])
        for pair, mask, keeps in zip(joined.pairs, chained, needs_all, strict=True)
    ]
    pairs = [pair for pair in pairs if len(pair.matches)]
    return replace(given, pairs=pairs), bool(usual >= _MIN_IN_IMAGE)


def _ends(given: Correspondences) -> np.ndarray:
    return np.array([(pair.first, pair.second) for pair in given.pairs], int).reshape(-1, 2)


def _chained(given: Correspondences) -> list[np.ndarray]:
    """A mask of each pair's matches."""
    offsets = given.keypoints.offsets
    num_pairs = np.zeros(offsets[-1], np.int32)
    starts = offsets[_ends(given)]
    for pair, start in zip(given.pairs, starts, strict=True):
        num_pairs[pair.matches + start] += 1  # once, if a pair repeats a keypoint
    return [
        (num_pairs[pair.matches + start] > 1).any(axis=1)
        for pair, start in zip(given.pairs, starts, strict=True)
    ]


def _share(masks: list[np.ndarray]) -> float:
    return float(np.concatenate(masks).mean())


def _joined(given: Correspondences, radius: float) -> Correspondences:
    keypoints = given.keypoints
    is_matched = np.zeros(len(keypoints.xy), bool)
    is_matched[keypoint_links(given.pairs, keypoints.offsets)] = True
    targets = []
    for xy, used in zip(
        *(np.split(column, keypoints.offsets[1:-1]) for column in (keypoints.xy, is_matched)),
        strict=True,
    ):
        target, rows = np.arange(len(xy), dtype=np.int32), np.flatnonzero(used)
        target[rows] = rows[_representatives(xy[rows], radius)]
        targets.append(target)

    def moved(pair: Pair) -> Pair:
        first, second = pair.matches.T
        matches = np.column_stack([targets[pair.first][first], targets[pair.second][second]])
        # A keypoint has one match in a pair, or two points would merge.
        for side in range(2):
            matches = matches[np.sort(np.unique(matches[:, side], return_index=True)[1])]
        return replace(pair, matches=matches)

    return replace(given, pairs=[moved(pair) for pair in given.pairs])


def _representatives(xy: np.ndarray, radius: float) -> np.ndarray:
    """For each point, the most central one of its cluster; itself if that is far."""
    from scipy.spatial import KDTree  # slow to import

    links = KDTree(xy).query_pairs(radius, output_type="ndarray").astype(np.int32)
    labels, _ = components(links, len(xy))
    sizes = np.bincount(labels)
    means = np.column_stack([np.bincount(labels, axis) / sizes for axis in xy.T])
    order = np.lexsort((np.linalg.norm(xy - means[labels], axis=1), labels))
    central = order[np.cumsum(sizes) - sizes][labels]
    is_near = np.linalg.norm(xy - xy[central], axis=1) <= 2 * radius
    return np.where(is_near, central, np.arange(len(xy)))
