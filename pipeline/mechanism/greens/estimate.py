"""A tensor from least squares, as a likelihood that the sampler can use."""

import numpy as np

from ....stations.units import Floats
from ..tensor import as_steps

_FREEDOM = 10.0  # of Student's t. A judgement: its tails allow for a covariance that is itself only estimated


class Estimated:
    """The likelihood of a tensor's direction, from a unit vector along `UNIT_TENSORS` with a covariance."""

    nuisances = 0
    turn = np.eye(6)

    def __init__(self, best: Floats, covariance: Floats) -> None:
        across = np.eye(6) - np.outer(best, best)
        self._best, self._precision = best, np.linalg.inv(across @ covariance @ across + np.outer(best, best))

    def log_of(self, tensors: Floats, nuisances: Floats) -> Floats:
        points = as_steps(tensors)
        # By the chord, so that the opposite tensor is the farthest.
        chords = np.linalg.norm(points - self._best, axis=1, keepdims=True)
        ways = points - np.outer(points @ self._best, self._best)
        offsets = ways * chords / (np.linalg.norm(ways, axis=1, keepdims=True) + 1e-12)
        distances2 = ((offsets @ self._precision) * offsets).sum(axis=1)
        return np.asarray(-(_FREEDOM + 5) / 2 * np.log1p(distances2 / _FREEDOM))
