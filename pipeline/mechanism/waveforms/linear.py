"""The linear inversion of Stump & Johnson (1977), with a shift for each window and a gain for each station.

A row is one window at one station. It has two sides, which are shifted together: Z and R, or T and nothing. The
unknowns are the tensor's coordinates along `UNIT_TENSORS`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....stations.units import Flags, Floats, Ints
from ..greens.alignment import Shifts, align, shifted_products
from ..tensor import as_steps

# All are judgements, developed on the cases of docs/validation.md.
_ROW_DATA = 6.0  # independent numbers in a row, which holds a few cycles
_FIRST_MISFIT = 0.3  # the share of a row's usual power that the model is expected to leave
_GAIN_ERROR = 0.3  # of a station's gain, in its natural log: a site's ground, and the path's focusing
_ROUNDS = 3  # of shifting and weighing; the tensor then moves by under a degree
_SWEEPS = 8  # between the tensor and the gains
_BAD_POWER = 6.0  # a row that leaves this many times the usual misfit, and most of its own power, is set aside
_DAMPING = 1e-6  # of the mean singular value squared; it only keeps what is unresolved finite


@dataclass(frozen=True, eq=False)
class Rows:
    samples: Floats  # observed, by shift, row, side and step
    shapes: Floats  # computed, by unknown, row, side and step
    noises2: Floats  # by row: the noise's sum of squares
    stations: Ints  # by row, numbered from 0
    is_p: Flags  # by row: it ends before S
    shifts: Shifts  # in seconds
    factor_error: float = 0.0  # of all P rows' size beside the others, in its natural log

    @property
    def unshifted(self) -> int:
        return len(self.shifts.values) // 2

    @cached_property
    def products(self) -> Floats:
        return shifted_products(self.samples, self.shapes)

    @cached_property
    def normals(self) -> Floats:
        """By row."""
        flat = self.shapes.reshape(*self.shapes.shape[:2], -1).transpose(1, 0, 2)
        return np.asarray(flat @ flat.transpose(0, 2, 1))

    @cached_property
    def powers(self) -> Floats:
        """By shift and row."""
        return np.asarray(np.einsum("nrst,nrst->nr", self.samples, self.samples))

    @cached_property
    def membership(self) -> Floats:
        """By row and station."""
        return np.asarray(self.stations[:, None] == np.arange(self.stations.max() + 1), dtype=float)

    def predicted_powers(self, unknowns: Floats) -> Floats:
        """By row, after any leading axes of the unknowns."""
        return np.asarray(np.einsum("...j,rjk,...k->...r", unknowns, self.normals, unknowns))


@dataclass(frozen=True, eq=False)
class Solved:
    rows: Rows
    unknowns: Floats  # in N m
    weights: Floats  # by row: one over the variance of a sample. 0 if it is set aside
    gains: Floats  # by row: its station's, times the factor if it is of P
    factor: float  # observed P over S, beside the theory
    common: int  # the centroid's shift, by its place among the shifts
    by_row: Ints  # each row's
    sign_log_odds: float

    def aligned(self, values: Floats) -> Floats:
        """From values by shift and row, those at each row's own shift."""
        return np.asarray(values[self.by_row, np.arange(len(self.by_row))])

    @property
    def shifts_s(self) -> Floats:
        """By row."""
        return np.asarray(self.rows.shifts.values[self.by_row])

    @property
    def centroid_s(self) -> float:
        """After the origin time."""
        return float(self.rows.shifts.values[self.common])

    @cached_property
    def misfits(self) -> Floats:
        """By row: the sum of squares that is left."""
        matches = self.aligned(self.rows.products) @ self.unknowns
        predicted = self.gains**2 * self.rows.predicted_powers(self.unknowns)
        return np.maximum(self.aligned(self.rows.powers) - 2 * self.gains * matches + predicted, 0)

    @property
    def variance_reduction(self) -> float:
        return float(1 - self.weights @ self.misfits / (self.weights @ self.aligned(self.rows.powers)))

    @property
    def predicted(self) -> Floats:
        """By row, side and step."""
        return np.asarray(self.gains[:, None, None] * np.tensordot(self.unknowns, self.rows.shapes, axes=1))

    @property
    def normal(self) -> Floats:
        return np.asarray(np.tensordot(self.weights * self.gains**2, self.rows.normals, axes=1))

    def restricted(self, tensor: Floats) -> "Solved":
        """With that tensor, at its best size, in place of the free one."""
        direction = as_steps(tensor)
        size = direction @ self.normal @ self.unknowns / (direction @ self.normal @ direction)
        return replace(self, unknowns=size * direction)

    def without_each_station(self) -> Floats:
        """The unknowns by the station that is left out, with the others' shifts and weights as they are."""
        weights = self.weights * (1 - self.rows.membership.T)
        return _with_gains(self.rows, self.aligned(self.rows.products), weights)[0]


def damped(normals: Floats) -> Floats:
    size = normals.shape[-1]
    mean = np.trace(normals, axis1=-2, axis2=-1) / size
    return np.asarray(normals + (_DAMPING * mean + 1e-300)[..., None, None] * np.eye(size))


def _pulled_to_one(matches: Floats, powers: Floats, error: float) -> Floats:
    """The least-squares factor, with a prior about 1."""
    doubt = error * error
    return np.asarray(((1 + doubt * matches) / (1 + doubt * powers)).clip(np.exp(-4 * error), np.exp(4 * error)))


def _with_gains(rows: Rows, products: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The unknowns, the rows' gains and the P/S factor, each in turn from the others; for each set of weights."""
    site_gains, factors = np.ones(weights.shape), np.ones(weights.shape)
    for _ in range(_SWEEPS):
        gains = site_gains * factors
        normal = damped(np.tensordot(weights * gains**2, rows.normals, axes=1))
        unknowns = np.asarray(np.linalg.solve(normal, ((weights * gains) @ products)[..., None]), float)[..., 0]
        matches, powers = weights * (unknowns @ products.T), weights * rows.predicted_powers(unknowns)
        sums = (matches * factors) @ rows.membership, (powers * factors**2) @ rows.membership
        site_gains = _pulled_to_one(*sums, _GAIN_ERROR)[:, rows.stations]
        factor = _pulled_to_one(
            (matches * site_gains) @ rows.is_p, (powers * site_gains**2) @ rows.is_p, rows.factor_error
        )
        factors = np.where(rows.is_p, factor[:, None], 1.0)
    # Only the product of the gains and the tensor's size is known. The usual station is taken to be true.
    usual = np.array(
        [np.median(row[used > 0]) if used.any() else 1 for row, used in zip(site_gains, weights, strict=True)]
    )
    return unknowns * usual[:, None], site_gains * factors / usual[:, None], factor


def _usual_powers(rows: Rows) -> Floats:
    """What each row would hold from a source of this size and an average orientation. A nodal row holds less."""
    computed, observed = np.trace(rows.normals, axis1=1, axis2=2), rows.powers[rows.unshifted]
    signals, has_both = np.maximum(observed - rows.noises2, observed / 10), (computed > 0) & (observed > 0)
    return np.asarray(computed * np.median(signals[has_both] / computed[has_both]))


def _reweighted(solved: Solved, usual_powers: Floats) -> Floats:
    """Each row's variance lies between what it leaves and what rows like it leave, so a bad one counts for little."""
    rows, misfits = solved.rows, solved.misfits
    sizes = solved.gains**2 * (usual_powers + rows.predicted_powers(solved.unknowns)) / 2
    shares = np.maximum(misfits - rows.noises2, misfits / 10) / (sizes + 1e-300)
    usual_shares = np.empty(len(shares))
    for kind in np.unique(rows.is_p):
        usual_shares[rows.is_p == kind] = np.median(shares[rows.is_p == kind])
    expected = rows.noises2 + np.maximum(usual_shares, 1e-4) * sizes
    is_bad = (misfits > _BAD_POWER * expected) & (misfits > solved.aligned(rows.powers) / 2)
    return np.asarray(
        np.divide(2 * _ROW_DATA, expected + misfits, out=np.zeros(len(sizes)), where=~is_bad & (sizes > 0))
    )


def _first_weights(rows: Rows, usual_powers: Floats) -> Floats:
    unshifted = rows.powers[rows.unshifted]
    variances = rows.noises2 + _FIRST_MISFIT * np.maximum(usual_powers, unshifted)
    return np.asarray(np.divide(_ROW_DATA, variances, out=np.zeros(len(variances)), where=unshifted > 0))


def solve(rows: Rows) -> Solved:
    usual_powers = _usual_powers(rows)
    weights = _first_weights(rows, usual_powers)
    normal = damped(np.tensordot(weights, rows.normals, axes=1))
    first = align(rows.products * weights[:, None], normal, rows.shifts)
    by_row, every = first.by_row, np.arange(len(weights))
    for number in range(_ROUNDS):
        [unknowns], [gains], [factor] = _with_gains(rows, rows.products[by_row, every], weights[None])
        solved = Solved(rows, unknowns, weights, gains, float(factor), first.common, by_row, first.sign_log_odds)
        if number < _ROUNDS - 1:
            weights = _reweighted(solved, usual_powers)
            by_row = rows.shifts.best(rows.products @ unknowns * weights * gains, first.common)
    return solved


def as_recorded(rows: Rows) -> Solved:
    """With no shift, no gain and nothing set aside: for a source that one tensor at one time may not fit at all."""
    middle, count = rows.unshifted, len(rows.stations)
    weights = _first_weights(rows, _usual_powers(rows))
    unknowns = np.linalg.solve(damped(np.tensordot(weights, rows.normals, axes=1)), weights @ rows.products[middle])
    return Solved(rows, unknowns, weights, np.ones(count), 1.0, middle, np.full(count, middle), 0.0)


def left_out_reduction(solved: Solved, unknowns: Floats) -> float:
    """The variance reduction where each station is predicted by its own tensor of `unknowns`, with no gain.

    Every tensor is given the same freedom: one size for all P rows, one for the rest, and its own bounded shifts.
    """
    rows, weights = solved.rows, solved.weights
    own = unknowns[rows.stations] / np.linalg.norm(unknowns[rows.stations], axis=1, keepdims=True)
    matches = np.einsum("nrk,rk->nr", rows.products, own) * weights
    by_row = rows.shifts.best(matches * np.linalg.norm(solved.unknowns), solved.common)
    at = by_row, np.arange(len(by_row))
    powers = weights * np.einsum("rj,rjk,rk->r", own, rows.normals, own)
    explained = 0.0
    for kind in (rows.is_p, ~rows.is_p):
        explained += max(matches[at][kind].sum(), 0) ** 2 / (powers[kind].sum() + 1e-300)
    return float(explained / (weights @ rows.powers[at]))
