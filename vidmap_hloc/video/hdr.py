"""Tone mapping of PQ and HLG video (ITU-R BT.2100) to 8 bits."""

import functools

import cv2
import numpy as np

# Transfer characteristics, as ITU-T H.273 numbers them.
PQ = 16
HLG = 18

_REFERENCE_WHITE_NITS = 203.0
_KNEE = 0.6  # of reference white; only brighter light is compressed
_DISPLAY_GAMMA = 2.4
_BT709_FROM_BT2020 = np.array(
    [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]]
)


def tone_map(signal: np.ndarray, transfer: int) -> np.ndarray:
    """Standard-range signal from HDR signal, both in [0, 1].

    One fixed curve serves all frames, so that a surface keeps its brightness while tracked.
    """
    return _display_light(signal, transfer) ** (1 / _DISPLAY_GAMMA)


def tone_map_rgb(rgb48: np.ndarray, transfer: int) -> np.ndarray:
    """BT.709 uint8 from BT.2020 uint16."""
    to_light, to_signal = _tables(transfer)
    return to_signal[np.asarray(cv2.transform(to_light[rgb48], _BT709_FROM_BT2020), np.uint16)]


@functools.cache
def _tables(transfer: int) -> tuple[np.ndarray, np.ndarray]:
    levels = np.linspace(0, 1, 2**16)
    to_light = np.rint(65535 * _display_light(levels, transfer)).astype(np.uint16)
    return to_light, np.rint(255 * levels ** (1 / _DISPLAY_GAMMA)).astype(np.uint8)


def _display_light(signal: np.ndarray, transfer: int) -> np.ndarray:
    light = (_pq_nits(signal) if transfer == PQ else _hlg_nits(signal)) / _REFERENCE_WHITE_NITS
    excess = np.maximum(light - _KNEE, 0)
    return np.minimum(light, _KNEE) + excess / (1 + excess / (1 - _KNEE))


def _pq_nits(signal: np.ndarray) -> np.ndarray:
    power = signal ** (1 / 78.84375)
    ratio = np.maximum(power - 0.8359375, 0) / (18.8515625 - 18.6875 * power)
    return 10_000 * ratio ** (1 / 0.1593017578125)


def _hlg_nits(signal: np.ndarray) -> np.ndarray:
    bright = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
    return 1000 * np.where(signal <= 0.5, signal**2 / 3, bright) ** 1.2
