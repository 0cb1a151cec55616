"""Windows cut at many shifts, and the least squares that chooses among them. It serves any Green's functions."""

from dataclasses import dataclass

import numpy as np

from ....stations.units import Floats, Ints
from ...signal.correlation import resampled


def shifted_windows(traces: Floats, place: float, offsets: Floats) -> Floats:
    """By shift, side and step. `offsets`, by shift and step, are in samples after `place`."""
    return resampled(traces, (place + offsets).clip(0, traces.shape[-1] - 1)).transpose(1, 0, 2)


def shifted_products(samples: Floats, shapes: Floats) -> Floats:
    """By shift, row and shape. `samples` are by shift, row, side and step, and `shapes` by shape and the same."""
    return np.asarray(np.einsum("nrst,krst->nrk", samples, shapes, optimize=True))


@dataclass(frozen=True, eq=False)
class Alignment:
    common: int  # the shift of the origin time, by its place among the shifts
    by_row: Ints  # likewise
    shares: Floats  # by shape, with the rows so shifted
    sign_log_odds: float  # against the opposite source, half a cycle earlier or later


@dataclass(frozen=True, eq=False)
class Shifts:
    """Those that are tried, and what is expected of them, all in one unit."""

    values: Floats  # positive where the records are later than the Green's functions
    common_error: float  # of the origin time
    row_errors: float | Floats  # of each row's time beside that
    together: Floats | None = None  # by row and row: 1 where two must have the same shift

    def best(self, matches: Floats, common: int) -> Ints:
        """For each row, from the log likelihood of each shift and row."""
        if self.together is not None:
            matches = matches @ self.together
        offsets = (self.values[:, None] - self.values[common]) / self.row_errors
        return np.asarray((matches - offsets**2 / 2).argmax(axis=0))


def align(products: Floats, normal: Floats, shifts: Shifts) -> Alignment:
    """Least squares at each shift of the origin time, and then with each row shifted a little more.

    `products` and the `normal` matrix are weighted by one over the variances.
    """
    covariance, summed = np.linalg.inv(normal), products.sum(axis=1)
    trials = summed @ covariance
    merits = (trials * summed).sum(axis=1) / 2 - (shifts.values / shifts.common_error) ** 2 / 2
    best = int(merits.argmax())
    is_opposite = trials @ normal @ trials[best] < 0
    by_row = shifts.best(products @ trials[best], best)
    shares = products[by_row, np.arange(len(by_row))].sum(axis=0) @ covariance
    return Alignment(best, by_row, shares, float(merits[best] - merits[is_opposite].max(initial=0)))
