"""The Gaussian that bundle adjustment implies at a state, with the points marginalised."""

import numpy as np

from glomap_ext.native import native
from glomap_ext.scene import ImageParameter, Problem, State
from glomap_ext.solver import SolverOptions

CENTER = slice(ImageParameter.CENTER_X, ImageParameter.CENTER_Z + 1)
ROTATION = slice(ImageParameter.ROTATION_X, ImageParameter.ROTATION_Z + 1)


def pose_variances(marginals: np.ndarray) -> np.ndarray:
    """(N, 2) the mean square errors of the centres and the rotations, from the images' blocks."""
    diagonals = np.diagonal(marginals, axis1=1, axis2=2)
    return np.column_stack([diagonals[:, CENTER].sum(axis=1), diagonals[:, ROTATION].sum(axis=1)])


class Posterior:
    """Holds the factor of the reduced system H.

    A vector is (nodes, 8), in the order that `State` gives, and zero where fixed.
    What neither data nor priors constrain gets a huge but finite variance.
    """

    def __init__(self, state: State, problem: Problem, options: SolverOptions) -> None:
        self._factor = native.Posterior(state, problem, options)
        self._threads = options.threads
        # Past `options.max_fill_work`, the ties between runs of consecutive images are left out.
        self.is_exact = self._factor.is_exact()
        self.gradient = self._factor.gradient()

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        """H^-1 times each of K vectors."""
        return self._factor.solve(vectors, self._threads)

    def columns(self, nodes: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Of H^-1: a vector for each of K parameters."""
        units = np.zeros((len(nodes), *self.gradient.shape))
        units[np.arange(len(nodes)), nodes, parameters] = 1
        return self.solve(units)

    def step(self) -> np.ndarray:
        """Of Gauss-Newton."""
        return -self.solve(self.gradient[None])[0]

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """`count` vectors of zero mean and covariance H^-1."""
        white = rng.standard_normal((count, *self.gradient.shape))
        return self._factor.sample(white, self._threads)

    def marginals(self) -> np.ndarray:
        """(nodes, 8, 8) the diagonal blocks of H^-1, by selected inversion."""
        return self._factor.marginals()
