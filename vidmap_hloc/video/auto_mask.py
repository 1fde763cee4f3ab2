"""Finding what is fixed to the picture rather than to the scene.

The evidence is an edge that stays on the same pixels while the scene moves. Far scenery, the
horizon and lane lines nearly do that too, so each kind of region has a test of its shape.
Masking real scene costs more than missing a logo, whose tracks the epipolar filter also sees.
"""

import cv2
import numpy as np

from vidmap_hloc.video.bars import inside_bars

NUM_SAMPLES = 32
SAMPLE_PIXELS = 160_000

_MIN_VIEWS = 6
_EDGE = 5.0  # grey levels a pixel
_STRONG_EDGE = 9.0
_SAME_DIRECTION = 0.85  # cosine
_FIXED_SHARE = 0.7  # of the views; white lettering vanishes in those with a white background
_NEW_VIEW_SHARE = 0.3  # of its edges, that a view does not share with the one before
_MAX_FIXED_EDGES = 0.5  # of a view's edges; with more, the camera stands still
_MAX_OVERLAY_AREA = 0.15
_BONNET_HEIGHT = 0.35  # of the picture, at most
# In a panorama's height: a carrier starts below this, and its outline has no wider gaps.
_CARRIER_TOP, _MAX_CARRIER_GAP = 0.56, 0.2
_MIN_CARRIER_EDGES = 25  # pixels in one piece


def find_fixed_regions(samples: list[np.ndarray]) -> dict[str, np.ndarray]:
    """Boolean regions by description, from grey images in time order; none if nothing moves."""
    if len(samples) < _MIN_VIEWS:
        return {}
    images = np.stack(samples)
    top, bottom = inside_bars(images)
    left, right = inside_bars(images.transpose(0, 2, 1))
    window = np.s_[top:bottom, left:right]
    gradients = _distinct_views([_gradient(image[window]) for image in images])
    if len(gradients) < _MIN_VIEWS:
        return {}
    direction, is_fixed = _fixed_edges(gradients)
    magnitudes = np.abs(gradients)
    if not _scene_moves(magnitudes, is_fixed):
        return {}

    bonnet = _find_bonnet(gradients)
    overlays = _find_overlays(magnitudes, direction, is_fixed & ~bonnet)
    padding = (top, images.shape[1] - bottom), (left, images.shape[2] - right)
    regions = {
        "black or blurred bars": np.pad(np.zeros_like(bonnet), padding, constant_values=True),
        "a bonnet or dashboard": np.pad(bonnet, padding),
        "a watermark or timestamp": np.pad(overlays, padding),
    }
    return {kind: region for kind, region in regions.items() if region.any()}


def find_carrier(samples: list[np.ndarray]) -> dict[str, np.ndarray]:
    """The same for panoramas: all below the fixed edges under the horizon."""
    if len(samples) < _MIN_VIEWS:
        return {}
    gradients = np.array([_gradient(image) for image in samples])
    height, width = gradients.shape[1:]
    horizon = int(_CARRIER_TOP * height)
    if len(_distinct_views(list(gradients[:, :horizon]))) < _MIN_VIEWS:
        return {}
    is_fixed = _fixed_edges(gradients[:, horizon:])[1].astype(np.uint8)
    _, labels = cv2.connectedComponents(cv2.dilate(is_fixed, np.ones((5, 5))))
    is_large = np.bincount(labels.ravel(), is_fixed.ravel()) >= _MIN_CARRIER_EDGES
    below = np.maximum.accumulate(is_large.take(labels.astype(int)), axis=0).astype(np.uint8)
    gap = int(_MAX_CARRIER_GAP * height) | 1
    wrapped = np.pad(below, ((0, 0), (gap, gap)), mode="wrap")
    closed = cv2.morphologyEx(wrapped, cv2.MORPH_CLOSE, np.ones((1, gap)))[:, gap : gap + width]
    carrier = np.pad(closed > 0, ((horizon, 0), (0, 0)))
    return {"what carries the camera": carrier} if carrier.any() else {}


def _gradient(image: np.ndarray) -> np.ndarray:
    """As complex numbers, dx + i dy, in grey levels a pixel."""
    parts = [cv2.Sobel(image, cv2.CV_32F, dx, 1 - dx, scale=1 / 8) for dx in (1, 0)]
    return cv2.merge(parts).view(np.complex64)[..., 0]


def _distinct_views(gradients: list[np.ndarray]) -> np.ndarray:
    """Drops blank frames and those where the camera rests, which would fix the whole scene."""
    views: list[np.ndarray] = []
    for gradient in gradients:
        is_edge = np.abs(gradient) > _EDGE
        if is_edge.mean() < 0.002:
            continue
        if views:
            edges = gradient[is_edge]
            has_changed = np.abs(edges - views[-1][is_edge]) > 0.5 * np.abs(edges)
            if has_changed.mean() < _NEW_VIEW_SHARE:
                continue
        views.append(gradient)
    return np.array(views)


def _fixed_edges(gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean edge direction, and where most views have an edge in that direction."""
    mean = gradients.mean(axis=0)
    direction = mean / np.maximum(np.abs(mean), 1e-6)
    is_fixed = np.abs(mean) > _EDGE
    candidates = gradients[:, is_fixed]
    along = (candidates * direction[is_fixed].conj()).real
    agrees = (along > _EDGE) & (along > _SAME_DIRECTION * np.abs(candidates))
    # Few views can agree by chance, or because the camera rested, so they must all agree.
    num_needed = max(_FIXED_SHARE * len(gradients), min(len(gradients), 2 * _MIN_VIEWS))
    is_fixed[is_fixed] = agrees.sum(axis=0) >= num_needed
    return direction, is_fixed


def _scene_moves(magnitudes: np.ndarray, is_fixed: np.ndarray) -> bool:
    """Tells a moving camera from a still one that watches something move."""
    edge_share = (magnitudes > _EDGE).mean(axis=0, dtype=np.float32)
    if is_fixed.sum() > _MAX_FIXED_EDGES * edge_share.sum():
        return False
    # Overlays keep to a few places, while a still background shows all over the picture.
    has_fixed = cv2.resize(is_fixed.astype(np.float32), (8, 6), interpolation=cv2.INTER_AREA)
    return bool((has_fixed > 0.005).mean() < 0.5)


def _find_bonnet(gradients: np.ndarray) -> np.ndarray:
    """All below a fixed outline that crosses the lower picture, with moving scene above it."""
    height, width = gradients.shape[1:]
    first_row = int((1 - _BONNET_HEIGHT) * height)
    lower = gradients[:, first_row:]
    # The road is now lighter and now darker than the paint, so the sign does not count.
    is_level_edge = np.abs(lower.imag) > np.maximum(0.6 * _EDGE, np.abs(lower.real))
    outline = (is_level_edge.mean(axis=0) >= 0.75).astype(np.uint8)
    _, labels, stats, _ = cv2.connectedComponentsWithStats(cv2.dilate(outline, np.ones((3, 9))))
    long_labels = 1 + np.flatnonzero(stats[1:, cv2.CC_STAT_WIDTH] > 0.5 * width)
    activity = np.abs(np.diff(lower, axis=0)).mean(axis=0)
    rows = np.arange(height - first_row)[:, None]
    bonnet = np.zeros((height, width), bool)
    for label in long_labels:
        is_line = labels == label
        columns = np.flatnonzero(is_line.any(axis=0))
        top = np.interp(np.arange(width), columns, is_line.argmax(axis=0)[columns])
        below, above = rows > top + 6, rows < top
        # Below a horizon or a kerb the ground rushes past; a bonnet is calmer than the road.
        if below.any() and above.any() and activity[below].mean() < 0.6 * activity[above].mean():
            bonnet[first_row:] |= rows >= top - 2
    return bonnet


def _find_overlays(
    magnitudes: np.ndarray, direction: np.ndarray, is_fixed: np.ndarray
) -> np.ndarray:
    """Boxes around clusters of fixed edges that look like lettering or a logo."""
    height, width = is_fixed.shape
    strength = magnitudes.mean(axis=0)
    clusters = cv2.dilate(is_fixed.astype(np.uint8), np.ones((5, 15)))
    _, labels, stats, _ = cv2.connectedComponentsWithStats(clusters)
    overlays = np.zeros_like(is_fixed)
    counts = np.bincount(labels[is_fixed], minlength=len(stats))
    for label in np.flatnonzero(counts >= 40):
        x, y, w, h = stats[label, :4]
        box = np.s_[y : y + h, x : x + w]
        edges = is_fixed[box] & (labels[box] == label)
        # The camera heads for the middle of the picture, where real things hardly move.
        is_central = abs((x + w / 2) / width - 0.5) < 0.3 and abs((y + h / 2) / height - 0.5) < 0.2
        if _is_lettering(magnitudes[:, *box][:, edges], direction[box][edges], is_central):
            left, right = _extend_over_changing_digits(strength[y : y + h], x, x + w)
            overlays[max(y - 2, 0) : y + h + 2, left:right] = True
    return overlays if overlays.mean() <= _MAX_OVERLAY_AREA else np.zeros_like(overlays)


def _is_lettering(magnitudes: np.ndarray, directions: np.ndarray, is_central: bool) -> bool:
    # Strokes face every way. A horizon faces one way, and a lane line two opposite ways.
    faces_every_way = abs(directions.mean()) < 0.5 and abs((directions**2).mean()) < 0.7
    strength = magnitudes.mean(axis=0)
    flicker = np.median(magnitudes.std(axis=0) / strength)
    is_steady = flicker < (0.08 if is_central else 0.6)
    return bool(faces_every_way and is_steady and np.median(strength) > _STRONG_EDGE)


def _extend_over_changing_digits(strength: np.ndarray, left: int, right: int) -> tuple[int, int]:
    """A clock's last digits have no fixed edge, but go on along the line as strong edges."""
    profile = strength.mean(axis=0)
    background = np.percentile(profile, 25)
    is_inked = profile > background + 0.4 * (profile[left:right].mean() - background)
    gap = len(strength)  # a space is narrower than the line is high
    reach = 8 * gap

    def run_length(inked: np.ndarray) -> int:
        ends = np.append(0, np.flatnonzero(inked[:reach]) + 1)
        return int(ends[np.argmax(np.append(np.diff(ends) > gap, True))])

    before, after = run_length(is_inked[:left][::-1]), run_length(is_inked[right:])
    return max(left - before - 2, 0), right + after + 2
