"""SIFT features, for retrieval and for a first guess across a wide baseline."""

import os
import tempfile
import threading
import weakref
from collections.abc import Callable
from typing import BinaryIO

import cv2
import numpy as np

from glomap_ext.features import extract_sift, match_sift
from vidmap_hloc.models.even_light import evenly_lit
from vidmap_hloc.models.protocols import Picture, Warp

# Patch alignment supplies the precision, so a small picture will do.
PIXELS = 320_000
_MAX_FEATURES = 800
MIN_CONTRAST = 0.8  # grey levels
MAX_RATIO = 0.85
# A match is kept if so many others within this share of the diagonal move as it predicts.
_MIN_SUPPORT, _SUPPORT_RADIUS = 3, 0.2
_MAX_SUPPORTERS = 200  # so many are asked at most

FEATURE = np.dtype([("xy", "f4", 2), ("size", "f4"), ("angle", "f4"), ("descriptor", "u1", 128)])

# Gives a picture's array of these.
Sift = Callable[[Picture], np.ndarray]


class SiftCache:
    """Extracts each picture's features once, and keeps them on disk so that memory stays flat."""

    def __init__(self, even_light: bool = False) -> None:
        self._even_light = even_light
        self._files: dict[int, BinaryIO] = {}  # by process: a forked worker writes to its own
        self._extents: dict[tuple[type, int], tuple[BinaryIO, int, int]] = {}
        self._lock = threading.Lock()

    def __call__(self, picture: Picture) -> np.ndarray:
        # A stored keyframe differs slightly from the frame as it was decoded.
        key = type(picture), picture.index
        if key in self._extents:
            file, start, size = self._extents[key]
            return np.frombuffer(self._read(file, start, size), FEATURE)
        features = _extract(evenly_lit(picture) if self._even_light else picture)
        with self._lock:
            file = self._own_file()
            start, size = file.seek(0, os.SEEK_END), file.write(features.tobytes())
            file.flush()
            self._extents[key] = file, start, size
        return features

    def _own_file(self) -> BinaryIO:
        if (process := os.getpid()) not in self._files:
            self._files[process] = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._files[process].close)
        return self._files[process]

    def _read(self, file: BinaryIO, start: int, size: int) -> bytes:
        if hasattr(os, "pread"):  # forked workers share the position in a file
            return os.pread(file.fileno(), size, start)
        with self._lock:
            file.seek(start)
            return file.read(size)


def _extract(picture: Picture) -> np.ndarray:
    height, width = picture.gray.shape
    shrink = min(1.0, (PIXELS / (width * height)) ** 0.5)
    size = round(width * shrink), round(height * shrink)
    # Averaging is slow, and a picture that keeps half its size does not need it.
    method = cv2.INTER_LINEAR if shrink >= 0.5 else cv2.INTER_AREA
    small = cv2.resize(picture.gray, size, interpolation=method)
    mask = None if picture.mask is None else cv2.resize(picture.mask.astype(np.uint8), size)
    found = extract_sift(small, mask, _MAX_FEATURES, MIN_CONTRAST)
    features = np.zeros(len(found.xy), FEATURE)
    features["xy"] = (found.xy + 0.5) * np.divide((width, height), size) - 0.5
    features["size"], features["angle"] = found.sigmas, found.angles
    features["descriptor"] = found.descriptors
    return features


def root_descriptors(raw: np.ndarray) -> np.ndarray:
    """RootSIFT: unit vectors whose dot product is the Hellinger kernel."""
    descriptors = raw.astype(np.float32)
    return np.sqrt(descriptors / (descriptors.sum(axis=1, keepdims=True) + 1e-6))


def match_features(
    source: np.ndarray, target: np.ndarray, diagonal: float
) -> tuple[np.ndarray, Warp]:
    """The source features that have a verified match, and the warp at each."""
    rows = match_sift(source["descriptor"].copy(), target["descriptor"].copy(), MAX_RATIO)
    source, target = source[rows >= 0], target[rows[rows >= 0]]
    turn = target["size"] / source["size"] * np.exp(1j * (target["angle"] - source["angle"]))
    axes = np.array([1, 1j], np.complex64)
    supported = _has_support(source["xy"] @ axes, target["xy"] @ axes, turn, diagonal)
    source, target, turn = source[supported], target[supported], turn[supported]
    affines = np.stack([turn.real, -turn.imag, turn.imag, turn.real], axis=1).reshape(-1, 2, 2)
    return source["xy"], Warp(target["xy"], affines.astype(np.float32))


def _has_support(
    source: np.ndarray, target: np.ndarray, turn: np.ndarray, diagonal: float
) -> np.ndarray:
    """Takes complex positions and similarities. Unlike an epipolar test, few pass by chance."""
    asked = slice(None, None, 1 + len(source) // _MAX_SUPPORTERS)
    offsets = source[asked] - source[:, None]
    misses = np.abs(target[asked] - target[:, None] - turn[:, None] * offsets)
    distances = np.abs(offsets)
    # SIFT repeats a feature for each orientation, which is no support.
    near = (distances > 0.005 * diagonal) & (distances < _SUPPORT_RADIUS * diagonal)
    return (near & (misses < 0.3 * np.abs(turn)[:, None] * distances)).sum(axis=1) >= _MIN_SUPPORT
