"""Retrieval without weights: SIFT aggregated over a vocabulary learned from the video itself."""

from collections.abc import Sequence

import cv2
import numpy as np

from vidmap_hloc.models.protocols import Picture
from vidmap_hloc.models.sift import Sift, root_descriptors
from vidmap_hloc.support.threads import parallel_map

_WORDS = 32
_TRAINING_PICTURES = 40
_TRAINING_FEATURES = 8000


class VladRetrieval:
    def __init__(self, sift: Sift, threads: int) -> None:
        self._sift = sift
        self._threads = threads

    def __call__(self, pictures: Sequence[Picture]) -> np.ndarray:
        def descriptors_of(index: int) -> np.ndarray:
            return root_descriptors(self._sift(pictures[index])["descriptor"])

        chosen = range(0, len(pictures), 1 + len(pictures) // _TRAINING_PICTURES)
        training = np.concatenate(list(parallel_map(descriptors_of, chosen, self._threads)))
        if len(training) < _WORDS:
            return np.zeros((len(pictures), 1), np.float32)
        words = _vocabulary(training[:: 1 + len(training) // _TRAINING_FEATURES])

        def describe(index: int) -> np.ndarray:
            return _aggregate(descriptors_of(index), words)

        # Half precision, because these are all that the search keeps of each place.
        described = parallel_map(describe, range(len(pictures)), self._threads)
        return np.fromiter(described, (np.float16, words.size), len(pictures))


def _vocabulary(descriptors: np.ndarray) -> np.ndarray:
    labels = (np.arange(len(descriptors)) % _WORDS).astype(np.int32)[:, None]
    stop = cv2.TERM_CRITERIA_MAX_ITER, 10, 0
    return cv2.kmeans(descriptors, _WORDS, labels, stop, 1, cv2.KMEANS_USE_INITIAL_LABELS)[2]


def _aggregate(descriptors: np.ndarray, words: np.ndarray) -> np.ndarray:
    nearest = (descriptors @ words.T - 0.5 * (words**2).sum(axis=1)).argmax(axis=1)
    membership = np.eye(_WORDS, dtype=np.float32)[nearest].T
    residuals = membership @ (descriptors - words[nearest])
    # Normalising each word keeps repeated texture from dominating.
    residuals /= np.linalg.norm(residuals, axis=1, keepdims=True) + 1e-6
    return residuals.ravel() / (np.linalg.norm(residuals) + 1e-6)
