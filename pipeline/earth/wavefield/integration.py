"""From plane waves to seismograms, by a sum over wavenumbers at complex frequencies (Bouchon 1981)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ....stations.errors import InputError
from ....stations.units import Flags, Floats
from .kernels import KERNELS, Complexes, kernels
from .layers import Layers

Packed = NDArray[np.float32]  # kernels as they are stored: by kernel, real or imaginary part, and pair
Shaping = Callable[[Complexes], Complexes]  # a causal filter, as a function of the Laplace variable

_METRES_PER_NM = 1e-15  # from km for each GPa km3
_DAMPING = 4.0  # over the length: what comes after the end wraps round at 2 % of its size
_SLOWEST_WAVE = 1.15  # in slowness, over that of S. Rayleigh waves have 1.09 to 1.14
_FADING_WAVES = 16.0  # further wavenumbers, times the least distance. The error there is 2 %, and 7 % at the end
_TAPERED_SHARE = 0.25  # of the frequencies, at the top; a judgement, against ringing
_PAIRS_AT_ONCE = 1500  # their matrices then stay in the processor's cache
_FINER = 1.6  # for one source there is time to be this much more generous, which brings the errors to 1 %
_SPARE_LENGTH = 1.3  # the end of the length is left unused, since undoing the damping raises errors most there


def _fall(shares: Floats) -> Floats:
    """From 1 to 0 as the share goes from 0 to 1, smoothly."""
    return np.asarray(np.cos(np.pi / 2 * shares.clip(0, 1)) ** 2)


@dataclass(frozen=True)
class Sampling:
    """The frequencies and wavenumbers that serve up to a time and a frequency, between two distances."""

    last_s: float
    top_hz: float
    nearest_km: float  # from the hypocentre
    farthest_km: float  # from the epicentre
    fastest_km_s: float
    slowest_km_s: float  # of S, at and below the shallowest source

    @classmethod
    def for_layers(
        cls, layers: Layers, shallowest_km: float, last_s: float, top_hz: float, distances_km: tuple[float, float]
    ) -> "Sampling":
        slowest_km_s = layers.vs_km_s[layers.index(shallowest_km) :].min()
        return cls(last_s, top_hz, *distances_km, float(layers.vp_km_s.max()), float(slowest_km_s))

    @property
    def _length_s(self) -> float:
        return _SPARE_LENGTH * self.last_s

    @cached_property
    def s(self) -> Complexes:
        """The Laplace variable at each frequency."""
        cycles = np.arange(np.ceil(self.top_hz * self._length_s))
        return np.asarray((_DAMPING + 2j * np.pi * cycles) / self._length_s)

    @cached_property
    def _last_k(self) -> Floats:
        return np.asarray(_SLOWEST_WAVE * self.s.imag / self.slowest_km_s + _FADING_WAVES / self.nearest_km)

    @cached_property
    def k(self) -> Floats:
        """Their spacing stands for rings of further sources, whose waves must come after the last time."""
        return np.arange(0, self._last_k[-1], 2 * np.pi / (self.farthest_km + self.fastest_km_s * self._length_s))

    @cached_property
    def is_used(self) -> Flags:
        """By frequency and wavenumber."""
        return np.asarray(self.k < self._last_k[:, None])

    def packed_parts(self, layers: Layers, sources_km: Floats, sensor_km: float) -> Iterator[Packed]:
        """By source, with the weights of the sum. The parts join along their last axis."""
        rows, columns = np.nonzero(self.is_used)
        step = self.k[1]
        for first in range(0, len(rows), _PAIRS_AT_ONCE):
            row, k = rows[first : first + _PAIRS_AT_ONCE], self.k[columns[first : first + _PAIRS_AT_ONCE]]
            rings = np.maximum(k, step / 12) * step / (2 * np.pi)  # the twelfth is Euler and Maclaurin's end term
            taper = _fall(1 - (self._last_k[row] - k) * self.nearest_km / _FADING_WAVES)
            values = kernels(layers, sources_km, sensor_km, self.s[row], k) * (rings * taper)
            yield np.stack([values.real, values.imag], axis=2).astype(np.float32)

    def bessels(self, distances_km: Floats) -> NDArray[np.float32]:
        """J0 to J3, by order, wavenumber and distance."""
        from scipy.special import j0, j1

        x = np.maximum(np.outer(self.k, distances_km), 1e-3)  # below this the recurrence is lost in rounding
        zeroth, first = j0(x), j1(x)
        second = 2 * first / x - zeroth
        return np.array([zeroth, first, second, 4 * second / x - first], dtype=np.float32)

    def spectra(self, packed: Packed, bessels: NDArray[np.float32], azimuths_deg: Floats) -> Complexes:
        """Displacement in metres for a step of 1 N m: by station, Z (up), R and T, tensor component and frequency."""
        dense = np.zeros((KERNELS, 2, *self.is_used.shape), np.float32)
        first = 0
        for row, count in enumerate(self.is_used.sum(axis=1).tolist()):
            dense[:, :, row, :count] = packed[:, :, first : first + count]
            first += count

        def summed(kernel: Packed, weights: NDArray[np.float32]) -> Complexes:
            real, imaginary = kernel @ weights
            return np.asarray((real + 1j * imaginary).T)

        u_zz, v_zz, u_xz, v_xz, u_xx, v_xx, w_yz, w_xy = dense
        j0, j1, j2, j3 = bessels
        # Each is for a part of the tensor in axes that are radial, transverse and down.
        even_dip, odd_dip = summed(v_xz + w_yz, j0 / 2), summed(v_xz - w_yz, j2 / 2)
        even_strike, odd_strike = summed(v_xx + w_xy, j1 / 2), summed(v_xx - w_xy, j3 / 2)
        up = [-summed(u_zz, j0), -summed(u_xx, j0), -summed(u_xz, j1), summed(u_xx, j2)]
        radial = [-summed(v_zz, j1), -summed(v_xx, j1), even_dip - odd_dip, odd_strike - even_strike]
        transverse = [even_dip + odd_dip, -odd_strike - even_strike]
        in_plane, across = _tensor_parts(azimuths_deg)
        rows = [in_plane @ np.stack(up, axis=1), in_plane @ np.stack(radial, axis=1), across @ np.stack(transverse, 1)]
        return np.asarray(np.stack(rows, axis=1) * (_METRES_PER_NM / self.s))

    def to_time(self, times_s: Floats) -> Complexes:
        """The matrix whose product with a spectrum has the motion at those times as its real part."""
        weights = _fall((np.arange(len(self.s)) / len(self.s) - 1) / _TAPERED_SHARE + 1) * 2 / self._length_s
        weights[0] /= 2
        return np.asarray(weights[:, None] * np.exp(np.outer(self.s, times_s)))


def _tensor_parts(azimuths_deg: Floats) -> tuple[Floats, Floats]:
    """By station and tensor component: Mzz, (Mrr + Mtt) / 2, Mrz and (Mrr - Mtt) / 2; and Mtz and Mrt."""
    angles = np.radians(azimuths_deg)
    cos, sin, cos2, sin2 = np.cos(angles), np.sin(angles), np.cos(2 * angles), np.sin(2 * angles)
    none, half = np.zeros(len(angles)), np.full(len(angles), 0.5)
    in_plane = [
        [none, none, none, none, none, 2 * half],
        [half, none, half, none, none, none],
        [none, none, none, cos, sin, none],
        [cos2 / 2, sin2, -cos2 / 2, none, none, none],
    ]
    across = [[none, none, none, -sin, cos, none], [-sin2 / 2, cos2, sin2 / 2, none, none, none]]
    return np.array(in_plane).T, np.array(across).T


def greens_functions(
    layers: Layers,
    source_depth_km: float,
    distances_km: ArrayLike,
    azimuths_deg: ArrayLike,
    step_s: float,
    samples: int,
    *,
    sensor_depth_km: float = 0.0,
    shaping: Shaping | None = None,
) -> Floats:
    """Displacement in metres from the origin time on, for a step of 1 N m in each component of the tensor.

    The axes are station; Z (up), R and T; Mxx, Mxy, Myy, Mxz, Myz and Mzz; and time. Depths are below the free
    surface. `shaping` gives a source pulse's or a causal filter's transform at values of the Laplace variable. It
    should leave little above three quarters of the Nyquist frequency, or the seismograms will ring.
    """
    distances, azimuths = np.array(distances_km, float, ndmin=1), np.array(azimuths_deg, float, ndmin=1)
    if distances.shape != azimuths.shape or not distances.size or distances.min() < 0:
        raise InputError("Give one distance, of 0 or more, and one azimuth for each station.")
    nearest_km = float(np.hypot(distances.min(), source_depth_km - sensor_depth_km))
    if min(source_depth_km, nearest_km, step_s, samples) <= 0 or sensor_depth_km < 0:
        raise InputError("The source must lie below the surface and off the sensors, and the step be above 0.")
    reach_km, last_s = (nearest_km / _FINER, float(distances.max())), _FINER * samples * step_s
    sampling = Sampling.for_layers(layers, source_depth_km, last_s, 0.5 / step_s, reach_km)
    [packed] = np.concatenate(list(sampling.packed_parts(layers, np.array([source_depth_km]), sensor_depth_km)), -1)
    spectra = sampling.spectra(packed, sampling.bessels(distances), azimuths)
    if shaping:
        spectra = spectra * shaping(sampling.s)
    return np.asarray((spectra @ sampling.to_time(step_s * np.arange(samples, dtype=float))).real)
