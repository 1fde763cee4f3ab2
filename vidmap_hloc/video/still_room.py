"""What never changes before a still camera: the room around a turntable."""

import cv2
import numpy as np

# Grey levels by which a pixel of the object differs from its median in a quarter of the samples.
# A hand that reaches in for a moment does not.
_MIN_CHANGE, _CHANGE_QUANTILE = 6.0, 0.75
# Of the picture's diagonal: smaller specks are noise, and smaller gaps are the object's.
_SPECK, _GAP = 0.008, 0.06
# Of the picture. With less, nothing turns; with more, the camera is not still.
_MIN_CHANGING, _MAX_CHANGING = 0.005, 0.9


def find_still_room(samples: list[np.ndarray]) -> dict[str, np.ndarray]:
    """The region by its description, from grey images; nothing if there is none."""
    if not samples:
        return {}
    images = np.stack([cv2.blur(sample, (3, 3)) for sample in samples]).astype(np.float32)
    offsets = images - np.median(images, axis=0)
    # Automatic exposure moves the whole picture's brightness.
    offsets -= np.median(offsets, axis=(1, 2), keepdims=True)
    amplitudes = np.quantile(np.abs(offsets), _CHANGE_QUANTILE, axis=0)
    changes: np.ndarray = (amplitudes > _MIN_CHANGE).view(np.uint8)
    for operation, share in (cv2.MORPH_OPEN, _SPECK), (cv2.MORPH_CLOSE, _GAP):
        side = 2 * round(share * np.hypot(*changes.shape) / 2) + 1
        changes = cv2.morphologyEx(changes, operation, np.ones((side, side), np.uint8))
    is_found = _MIN_CHANGING < changes.mean() < _MAX_CHANGING
    return {"the still room": changes == 0} if is_found else {}
