"""A source with a history: six damped moment-rate functions (Sipkin 1982), and their factorisation into one tensor
and one time function (Sileny, Panza & Campus 1992)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from ....stations.units import Floats, Ints
from ..tensor import UNIT_TENSORS
from .doubt import MODEL_DATA
from .linear import Solved

# All are judgements.
_DAMPING = 0.01  # of the mean squared Green's function. Less gives a wiggle for each error in the model
_TURNS = 6  # between the tensor and the time function; the fit then no longer changes
_BETTER = 0.6  # it is not one mechanism if six functions leave less than this share of what one does
_NOTABLE = 0.05  # and the gain is this share of the records' power


@dataclass(frozen=True, eq=False)
class SourceHistory:
    times_s: Floats  # after the origin
    moment_rates: Floats  # in N m/s, by time and tensor component
    tensor: Floats  # the one that fits best throughout, in N m
    time_function: Floats  # its share of the moment in each step; nowhere negative
    time_function_errors: Floats  # one standard deviation, from the noise and the misfit of the model
    factorisation_misfit: float  # the norm of what one tensor cannot hold of the six functions, over theirs
    variance_reduction: float  # of the one tensor with its time function
    is_one_mechanism: bool  # false if six functions predict left-out stations much better


@dataclass(frozen=True, eq=False)
class _Sums:
    """The normal equations, by delay and unknown."""

    normal: Floats
    products: Floats
    power: float

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(self.normal + other.normal, self.products + other.products, self.power + other.power)

    @property
    def damped(self) -> Floats:
        return self.normal + float(_DAMPING * np.diag(self.normal).mean() + 1e-300) * np.eye(len(self.normal))

    def left(self, moments: Floats) -> float:
        flat = moments.ravel()
        return float(self.power - 2 * flat @ self.products + flat @ self.normal @ flat)

    def free(self) -> Floats:
        return np.asarray(np.linalg.solve(self.damped, self.products), float).reshape(-1, 6)

    def factorised(self) -> tuple[Floats, Floats, Floats]:
        """The moment in each step, the tensor's direction, and the normal matrix of those moments."""
        free = self.free()
        normal, products = self.damped.reshape(len(free), 6, len(free), 6), self.products.reshape(-1, 6)
        direction = free[np.linalg.norm(free, axis=1).argmax()]
        for turn in range(_TURNS):
            direction = direction / (np.linalg.norm(direction) + 1e-300)
            by_time = direction @ (normal @ direction)
            root = np.linalg.cholesky(by_time + 1e-300 * np.eye(len(free)))
            size = np.abs(root).max()  # the solver's tolerance is absolute
            moments, _ = nnls(
                root.T / size, np.linalg.solve(root, products @ direction) / size, maxiter=100 * len(free)
            )
            if turn == _TURNS - 1 or not moments.any():
                break
            direction = np.linalg.solve(np.einsum("t,tjuk,u->jk", moments, normal, moments), moments @ products)
        return moments, direction, by_time


def delayed(shapes: Floats, delays: Ints) -> Floats:
    """With a first axis for the delay, in steps."""
    most, steps = int(np.abs(delays).max()), shapes.shape[-1]
    padded = np.pad(shapes, [(0, 0)] * (shapes.ndim - 1) + [(most, most)])
    return np.array([padded[..., most - delay : most - delay + steps] for delay in delays.tolist()])


def _sums(solved: Solved, rows: Ints, delays: Ints) -> _Sums:
    roots = np.sqrt(solved.weights[rows])[:, None, None]
    observed = solved.aligned(solved.rows.samples)[rows] * roots
    shapes = solved.rows.shapes[:, rows] * (roots * solved.gains[rows, None, None])
    is_within = observed != 0  # beyond a row's window both are zero
    design = delayed(shapes, delays)[:, :, is_within].reshape(6 * len(delays), -1)
    return _Sums(design @ design.T, design @ observed[is_within], float(np.sum(observed**2)))


def fit_history(solved: Solved, step_s: float, delays: Ints) -> SourceHistory:
    """With the shifts, gains and weights of the linear inversion. `delays` are in steps after its centroid time."""
    one, other = (_sums(solved, np.flatnonzero(solved.rows.stations % 2 == half), delays) for half in (0, 1))
    left_by_six = left_by_one = 0.0
    for fitted, withheld in ((one, other), (other, one)):
        left_by_six += withheld.left(fitted.free())
        left_by_one += withheld.left(np.outer(*fitted.factorised()[:2]))
    whole = one + other
    is_several = left_by_six < _BETTER * left_by_one and left_by_one - left_by_six > _NOTABLE * whole.power
    free, (moments, direction, by_time) = whole.free(), whole.factorised()
    moment_nm, left = moments.sum() + 1e-300, max(whole.left(np.outer(moments, direction)), 0)
    singular = np.linalg.svd(free, compute_uv=False)
    return SourceHistory(
        times_s=solved.centroid_s + step_s * delays,
        moment_rates=free @ UNIT_TENSORS / step_s,
        tensor=moment_nm * direction @ UNIT_TENSORS,
        time_function=moments / moment_nm,
        time_function_errors=np.sqrt(np.diag(np.linalg.inv(by_time)) * left / MODEL_DATA) / moment_nm,
        factorisation_misfit=float(np.linalg.norm(singular[1:]) / (np.linalg.norm(singular) + 1e-300)),
        variance_reduction=1 - left / whole.power,
        is_one_mechanism=not is_several,
    )
