"""Takes out of small pose errors the similarity that best aligns chosen cameras.

Pictures fix neither the world's frame nor its scale, so only what remains is an error. As in
`vidmap eval`, the centres are aligned by a similarity and the orientations by a rotation.
"""

import numpy as np

from glomap_ext.posterior import CENTER, ROTATION, Posterior, pose_variances
from vidmap_hloc.geometry.poses import Poses

# A straight path does not fix the roll about itself, nor does that move its centres.
_MIN_EIGENVALUE = 1e-12


class Gauge:
    """Of the cameras `poses`, each counting by its weight; zero leaves it out of the alignment."""

    def __init__(self, poses: Poses, weights: np.ndarray) -> None:
        weights = weights / weights.sum()
        offsets = poses.centers - weights @ poses.centers
        self._size = np.sqrt(weights @ (offsets**2).sum(axis=1)) or 1.0
        offsets = offsets / self._size
        shifts = np.broadcast_to(np.eye(3), (len(poses), 3, 3))
        turns = np.cross(offsets[:, None], np.eye(3))
        # (N, 3, G) how each camera moves with each of the gauge's parameters. A rotation step is in
        # the camera's frame.
        self._generators = (
            np.concatenate([shifts, turns, offsets[..., None]], axis=2),
            poses.cam_from_world,
        )
        # (G, N, 3) the weighted least-squares fit of those parameters.
        self._fits = [_fit(generators, weights) for generators in self._generators]

    def square_errors(self, steps: np.ndarray) -> np.ndarray:
        """(K, N, 2) of the centres and the rotations, after aligning each of `steps` (K, N, 8)."""
        squares = np.empty((*steps.shape[:2], 2))
        for k, columns in enumerate((CENTER, ROTATION)):
            moves = steps[..., columns]
            aligned = np.tensordot(
                np.tensordot(moves, self._fits[k], ([1, 2], [1, 2])), self._generators[k], (1, 2)
            )
            squares[..., k] = np.einsum("kni,kni->kn", left := moves - aligned, left)
        return squares

    def scale_changes(self, steps: np.ndarray) -> np.ndarray:
        """(K,) the share by which each of `steps` enlarges the path."""
        return np.tensordot(steps[..., CENTER], self._fits[0][-1], 2) / self._size

    def variances(
        self, posterior: Posterior, marginals: np.ndarray, images: np.ndarray
    ) -> np.ndarray:
        """(N, 2) the same for the covariance S, exactly: traces of (I - G F) S (I - G F)^T.

        The cameras are `images` of the posterior.
        """
        variances = pose_variances(marginals[images])
        for k, columns in enumerate((CENTER, ROTATION)):
            generators, fit = self._generators[k], self._fits[k]
            vectors = np.zeros((len(fit), *posterior.gradient.shape))
            vectors[:, images, columns] = fit
            cross = posterior.solve(vectors)[:, images, columns]
            of_gauge = np.tensordot(cross, fit, ([1, 2], [1, 2]))
            variances[:, k] += np.einsum("nig,nig->n", generators @ of_gauge, generators)
            variances[:, k] -= 2 * np.einsum("nig,gni->n", generators, cross)
        return np.maximum(variances, 0)


def _fit(generators: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weighted = generators * weights[:, None, None]
    normal = np.tensordot(weighted, generators, ([0, 1], [0, 1]))
    return np.tensordot(np.linalg.pinv(normal, _MIN_EIGENVALUE, hermitian=True), weighted, (1, 2))
