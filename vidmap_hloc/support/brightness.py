"""Grey levels on a scale on which a change of light is a constant offset."""

import numpy as np

_BLACK = 8  # grey levels that keep the logarithm of the dark finite
_LOG = np.log(np.arange(256, dtype=np.float32) + _BLACK)


def log_brightness(gray: np.ndarray) -> np.ndarray:
    return _LOG.take(gray)
