"""How hard the ground shook at each station, and the local magnitude that follows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ...stations.metadata.responses import Response
from ...stations.units import Floats
from ..earth.model import P, S
from ..network import Network
from ..signal.seismogram import Seismogram

_WOOD_ANDERSON_POLE = complex(-5.49779, 5.60886)  # in rad/s, with a magnification of 1 (IASPEI 2013)
_IASPEI_TERMS = (1.11, 0.00189, -2.09)  # those of Hutton & Boore (1987), for nanometres
# All are judgements. Times and frequencies are in the network's units.
_WATER_LEVEL = 0.03  # of the sensor's flat band: it is corrected no further than this
_LOWEST = 0.5  # the corner of a two-pole high-pass on velocity, against microseisms and drift
_TAPER = 0.5  # at a record's start
_BEFORE_P = 0.2  # the event's window begins this early
_LEAST_SNR = 1.5  # of the Wood-Anderson peak over the noise's own peak
_CLEAR_SNR = 4.0  # under this, microseisms would swell that peak, and are first taken out
_QUIET_HZ = 1.5  # by four poles here, which leaves a small earthquake's own waves
_AFTER_S = 1.5  # a record that ends sooner may lack the peak


@dataclass(frozen=True)
class Shaking:
    station: int
    pgv_m_s: float  # on any one component
    pga_m_s2: float
    wood_anderson_nm: float | None  # the geometric mean of the horizontals' peaks. None if it is lost in the noise
    ml: float | None
    is_clipped: bool  # then all are lower bounds


@dataclass(frozen=True)
class LocalMagnitude:
    ml: float
    spread: float
    stations: int


def _high_pass(s: NDArray[np.complex128], corner_hz: float) -> NDArray[np.complex128]:
    corner = 2 * math.pi * corner_hz
    return np.asarray(s * s / (s * s + math.sqrt(2) * corner * s + corner**2))


@lru_cache(maxsize=256)
def _filters(response: Response, count: int, rate_hz: float, unit_s: float) -> NDArray[np.complex128]:
    """From the record to velocity, acceleration, and Wood-Anderson displacement, whole and high-passed."""
    s = np.asarray(2j * np.pi * np.fft.rfftfreq(count, 1 / rate_hz) + 1e-9, dtype=complex)
    sensor = response.transfer(s)
    corrected = sensor.conj() / np.maximum(np.abs(sensor), _WATER_LEVEL) ** 2
    velocity = corrected * _high_pass(s, _LOWEST / unit_s)
    wood_anderson = corrected * s / (s - _WOOD_ANDERSON_POLE) / (s - _WOOD_ANDERSON_POLE.conjugate())
    return np.array([velocity, velocity * s, wood_anderson, wood_anderson * _high_pass(s, _QUIET_HZ) ** 2])


def _peaks(gram: Seismogram, rows: Floats, response: Response, p_s: float) -> tuple[Floats, Floats]:
    """During the event and before it, each by kind of motion and row."""
    count, taper = rows.shape[1], round(_TAPER * gram.unit_s * gram.rate_hz)
    first = min(max(gram.index(p_s - _BEFORE_P * gram.unit_s), 1), count - 1)
    rows = (rows - rows[:, :first].mean(axis=1, keepdims=True)) * np.minimum(np.arange(count) / min(taper, first), 1)
    # A mirrored tail that fades spares the end of the record a step, which would pass for a peak of acceleration.
    tail = rows[:, : -taper - 1 : -1]
    rows = np.hstack([rows, tail * np.linspace(1, 0, tail.shape[1])])
    padded = 2 ** (count + 4 * taper).bit_length()
    motions = np.abs(
        np.fft.irfft(np.fft.rfft(rows, padded) * _filters(response, padded, gram.rate_hz, gram.unit_s)[:, None])
    )
    return motions[..., first:count].max(axis=-1), motions[..., first // 2 : first].max(axis=-1)


def _at_station(network: Network, gram: Seismogram, p_s: float, distance_km: float) -> Shaking | None:
    sideways, peaks = gram.of(S), []
    wood_anderson_nm = ml = None
    if gram.responses[0]:
        peaks.append(_peaks(gram, gram.motion[:1], gram.responses[0], p_s)[0])
    if sideways.has_horizontals and sideways.responses[1]:
        during, before = _peaks(sideways, sideways.motion[1:], sideways.responses[1], p_s)
        peaks.append(during)
        kind = 2 if during[2].max() > _CLEAR_SNR * before[2].max() else 3
        if during[kind].max() > _LEAST_SNR * before[kind].max() and during[kind].min() > 0:
            wood_anderson_nm = 1e9 * math.sqrt(during[kind].prod())
            by_log, by_km, constant = network.tuning.ml_terms or _IASPEI_TERMS
            ml = math.log10(wood_anderson_nm) + by_log * math.log10(distance_km) + by_km * distance_km + constant
    if not peaks:
        return None
    pgv_m_s, pga_m_s2 = np.hstack(peaks)[:2].max(axis=1).tolist()
    is_clipped = math.isfinite(min(gram.clipped_s[0], sideways.clipped_s[1]))
    return Shaking(gram.station, pgv_m_s, pga_m_s2, wood_anderson_nm, ml, is_clipped)


def measure_shaking(
    network: Network, xyz_km: Floats, time_s: float, grams: Mapping[int, Seismogram]
) -> tuple[Shaking, ...]:
    """At every station with a response whose records hold S, whether or not it has a pick."""
    arrivals_s = time_s + network.arrivals_s(xyz_km)
    distances_km = np.maximum(np.linalg.norm(network.stations_km - xyz_km, axis=1), 1e-3)
    found = (
        _at_station(network, gram, arrivals_s[P, station], float(distances_km[station]))
        for station, gram in grams.items()
        if gram.of(S).end_s > arrivals_s[S, station] + _AFTER_S * gram.unit_s
    )
    return tuple(filter(None, found))


def local_magnitude(shaking: Sequence[Shaking]) -> LocalMagnitude | None:
    """The median over the stations. Clipped ones count only where there are no others."""
    measured = [each for each in shaking if each.ml is not None]
    values = np.array([each.ml for each in [each for each in measured if not each.is_clipped] or measured])
    if not len(values):
        return None
    middle = float(np.median(values))
    return LocalMagnitude(
        middle, 1.48 * float(np.median(np.abs(values - middle))), len(values)
    )  # as a standard deviation
