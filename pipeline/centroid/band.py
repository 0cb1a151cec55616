"""The bands in which waveforms are fitted. They go in octaves, so that many events share their Green's functions."""

import math
from dataclasses import dataclass

import numpy as np

from ...stations.units import Floats, moment_nm_of
from ..earth.model import S
from ..earth.wavefield.kernels import Complexes
from ..network import Network
from ..signal.filters import Band, band_pass, filtered

# All are judgements, developed on the cases of docs/validation.md. Times are in periods of the upper corner.
_LOWEST_HZ = 0.05  # the upper corner of the first band, which is the one customary for regional earthquakes
_WIDTH = 2.5  # the upper corner over the lower
_ORDERS = (3, 6)  # poles of the high-pass, few so that it rings little; and of the low-pass
_TOP = 1.75  # times the upper corner: the low-pass leaves 3 % there
_MOST_WAVELENGTHS = 16.0  # of S, to a station. Over more, an error of 3 % in speed is half a cycle
RINGING = 4.0  # of the filter, after an arrival
_SURFACE_WAVES = 0.25  # of S's travel time: how much later they end
LEAD = 6.0  # before P: the filter settles, and then the noise is measured
MOST_SHIFT = 0.75  # it reaches the opposite sign on each side


def corner_hz(mw: float) -> float:
    """Of Brune's spectrum, for a stress drop of 1 MPa and a shear speed of 3 km/s: both are on the low side."""
    return float(0.49 * 3000 * (1e6 / moment_nm_of(mw)) ** (1 / 3))


@dataclass(frozen=True)
class Octave:
    band_hz: Band

    @classmethod
    def numbered(cls, number: int) -> "Octave":
        upper_hz = _LOWEST_HZ * 2**number
        return cls((upper_hz / _WIDTH, upper_hz))

    @classmethod
    def nearest(cls, upper_hz: float) -> "Octave":
        return cls.numbered(round(math.log2(upper_hz / _LOWEST_HZ)))

    @property
    def period_s(self) -> float:
        return 1 / self.band_hz[1]

    @property
    def top_hz(self) -> float:
        return _TOP * self.band_hz[1]

    def reach_km(self, network: Network) -> float:
        middle_km = (np.array(network.volume.low_km) + network.volume.high_km) / 2
        middle_km[2] -= network.volume.size_km[2] / 4
        return _MOST_WAVELENGTHS * network.model.speeds_at(network.frame, middle_km)[S] * self.period_s

    def end_s(self, s_s: float) -> float:
        """Of the last window, after the origin, at a station whose S takes that long."""
        return (1 + _SURFACE_WAVES) * s_s + RINGING * self.period_s

    def filtered(self, velocity: Floats, rate_hz: float) -> Floats:
        """Displacement. The filter is causal, so that the end of a record and a large S do not reach back."""
        passed = filtered(band_pass(self.band_hz, rate_hz, _ORDERS), velocity)
        return np.asarray((passed.cumsum(axis=-1) - passed / 2) / rate_hz)

    def transfer(self, s: Complexes) -> Complexes:
        """The same filter, for displacement, as a function of the Laplace variable."""
        low, high = (2 * math.pi * corner_hz for corner_hz in self.band_hz)
        return np.asarray(_butterworth(low / s, _ORDERS[0]) * _butterworth(s / high, _ORDERS[1]))


def _butterworth(x: Complexes, order: int) -> Complexes:
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    return np.asarray(1 / np.prod(x[:, None] - poles, axis=1))
