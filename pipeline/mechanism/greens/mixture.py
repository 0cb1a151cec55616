"""An earthquake's waveforms as a mixture of its cluster's shapes."""

from dataclasses import dataclass

import numpy as np

from ....stations.units import Floats, Ints
from ...learned import Recipe, Sketch
from ...learned_sources import Greens
from .alignment import Shifts, align, shifted_products, shifted_windows

# In periods of the recipe. All are judgements.
WINDOW = (-0.5, 3.0)  # start and length: the direct pulse and its ringing, but little coda
SHIFTS = np.linspace(-0.75, 0.75, 49)  # of a window. They reach the opposite sign on each side, in steps of 11 degrees
_COMMON_SHIFT = 0.3  # the error of an origin time
_ROW_SHIFT = 0.05  # that of one arrival beside the others
_INDEPENDENT = 0.25  # the share of samples that are: they are 8 to a period, in two octaves
_LEAST_SCALE = 0.3  # of the noise, for an event that does not stand above it


@dataclass(frozen=True, eq=False)
class Windows:
    """One earthquake's records, in the units of its seismograms."""

    keys: Ints  # by row, as in a sketch
    samples: Floats  # by shift, row, side and step
    noises: Floats  # by row: the rms

    def rms(self) -> Floats:
        """By row, unshifted."""
        return np.asarray(np.sqrt((self.samples[len(SHIFTS) // 2] ** 2).mean(axis=(1, 2))))


def cut_windows(recipe: Recipe, sketch: Sketch, arrivals_s: Floats) -> Windows:
    """`arrivals_s` are predicted, by phase and station."""
    offsets = (WINDOW[0] + SHIFTS[:, None]) * recipe.period_s / recipe.step_s + np.arange(recipe.steps(WINDOW[1]))
    places = (arrivals_s[sketch.phases, sketch.stations] - sketch.starts_s) / recipe.step_s
    samples = np.zeros((len(SHIFTS), len(places), 2, offsets.shape[1]))
    for row, place in enumerate(places):
        samples[:, row] = sketch.sizes[row] * shifted_windows(sketch.samples[row], place, offsets)
    windows = Windows(sketch.keys, samples, np.zeros(0))
    return Windows(sketch.keys, samples, windows.rms() / np.maximum(sketch.snrs, 0.1))


@dataclass(frozen=True, eq=False)
class Mixture:
    """Waveforms are by row, side and step, over each row's usual size and the event's scale."""

    rows: Ints  # in the Green's tensors
    observed: Floats
    predicted: Floats
    noises2: Floats  # by row, in those units
    row_weights: Floats
    shares: Floats  # by shape
    covariance: Floats  # of the shares
    sign_log_odds: float  # against the opposite source, half a cycle earlier or later

    def _power(self, waveforms: Floats) -> float:
        return float(self.row_weights @ (waveforms**2).mean(axis=(1, 2)))

    @property
    def variance_reduction(self) -> float:
        return 1 - self._power(self.observed - self.predicted) / self._power(self.observed)

    @property
    def strangeness(self) -> float:
        """The power that is left beyond the noise and the usual misfit, over that of the mixture."""
        return max(self._power(self.observed - self.predicted) - len(self.rows), 0) / self._power(self.predicted)


def _scale(powers: Floats, noises2: Floats) -> float:
    """The event's size, where a usual row has 1."""
    weights = 1 / (noises2 + np.median(powers)) ** 2
    return float(np.sqrt(max(weights @ (powers - noises2) / weights.sum(), _LEAST_SCALE**2 * np.median(noises2))))


def find_mixture(greens: Greens, windows: Windows) -> Mixture | None:
    """None if the event shares no row with the cluster."""
    _, rows, own = np.intersect1d(greens.keys, windows.keys, assume_unique=True, return_indices=True)
    if len(rows) == 0:
        return None
    sizes = greens.sizes[rows]
    sizes = sizes * _scale((windows.rms()[own] / sizes) ** 2, (windows.noises[own] / sizes) ** 2)
    samples, shapes = windows.samples[:, own] / sizes[:, None, None], greens.shapes[:, rows]
    noises2 = (windows.noises[own] / sizes) ** 2
    row_weights = 1 / (noises2 + greens.misfits[rows] ** 2)
    # P has one side. Its power is a mean over two, like that of S.
    weights = _INDEPENDENT * row_weights * (1 + greens.phases[rows]) / 2
    products = shifted_products(samples, shapes) * weights[:, None]
    normal = np.einsum("r,jrst,krst->jk", weights, shapes, shapes, optimize=True) + np.diag(greens.spreads**-2)
    found = align(products, normal, Shifts(SHIFTS, _COMMON_SHIFT, _ROW_SHIFT))
    observed = samples[found.by_row, np.arange(len(rows))]
    predicted = np.tensordot(found.shares, shapes, axes=1)
    left = max(float(row_weights @ ((observed - predicted) ** 2).mean(axis=(1, 2))) / len(rows), 1)
    covariance = left * np.linalg.inv(normal)
    return Mixture(
        rows, observed, predicted, noises2, row_weights, found.shares, covariance, found.sign_log_odds / left
    )
