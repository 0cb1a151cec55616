"""Scalar moment from the plateau of displacement spectra."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from ...stations.units import Floats
from ..earth.model import P, S, density_kg_m3
from ..earth.rays import Ray
from ..earth.surface import SH_GAIN, p_vertical_gain
from ..locate.origin import Origin
from ..locate.pick import Pick
from ..network import Network
from ..signal.seismogram import Seismogram

# A double couple's rms radiation over the focal sphere, for P and for all of S: the roots of 4/15 and 2/5.
_MEAN_RADIATION = (0.52, 0.63)
# A bin should reach the first, and must reach the second. Judgements: noise in the plateau against events with no size.
_MIN_SNR = 2.5
_LEAST_SNR = 1.5
_MIN_BINS = 3  # one more than a plateau and a corner need
_BINS = 14  # a judgement: narrower bins are noisier, and wider ones blur the corner
# Times and frequencies are in the network's unit (`Network.unit_s`), which is a second on an ordinary network.
_CORNERS = np.geomspace(0.7, 80, 30)  # those tried; by judgement they span micro-earthquakes, in steps of 18 %
_UNKNOWN_T_STARS = np.array([0, 0.005, 0.01, 0.02, 0.03, 0.045, 0.06])  # a judgement: up to 3 units of travel at Q 50
_TOP_OF_RATE = 0.35  # a judgement, to stay below the digitiser's own filter
_LEAST_RESPONSE = 0.1  # of the sensor's flat band. A judgement: below it, errors in the response rule
# The window grows with travel time, as scattering draws a pulse out. All judgements: a longer one reaches the
# plateau of larger events, and takes in more noise and coda.
_WINDOW_SAMPLES = 200  # not units: a wider network does not lengthen the pulse that leaves the source
_WINDOW_GROWTH = 0.2
_LONGEST_WINDOW = 4.0
_BEFORE_P = 0.1  # the noise ends this early. A judgement of how far P may be from its predicted time
_P_SHARE_OF_LAG = 0.9  # P's window ends before S
_LEAST_P_GAIN = 0.3  # a judgement, so that a grazing ray does not inflate the moment


@dataclass(frozen=True)
class Magnitude:
    moment_nm: float
    spread: float  # of the stations' values, in magnitude units
    stations: int
    window_s: float = math.inf  # the usual length of the spectra's
    method: Literal["waveforms", "long_spectra"] | None = None

    @property
    def mw(self) -> float:
        return (math.log10(self.moment_nm) - 9.1) / 1.5


@lru_cache(maxsize=64)
def _taper(count: int) -> Floats:
    """Tukey's: half a cosine over a tenth at each end."""
    from_end = 0.5 - np.abs(np.linspace(-0.5, 0.5, count))
    return np.asarray(np.sin(0.5 * np.pi * np.minimum(from_end / 0.1, 1)) ** 2)


def _spectrum(rows: Floats, start: int, count: int, rate_hz: float, edges_hz: Floats) -> Floats:
    """Root-mean-square displacement spectrum of the vector motion, between the edges."""
    frequencies_hz = np.fft.rfftfreq(4 * count, 1 / rate_hz)[1:]
    spectra = np.fft.rfft(rows[:, start : start + count] * _taper(count), 4 * count)[:, 1:]
    displacement = np.abs(spectra / (2 * np.pi * frequencies_hz))
    power = np.concatenate([[0], np.cumsum((displacement**2).sum(axis=0))])
    at = np.searchsorted(frequencies_hz, edges_hz)
    stop = np.maximum(at[1:], at[:-1] + 1)
    mean_power = np.abs(power[stop] - power[at[:-1]]) / (stop - at[:-1])
    return np.asarray(np.sqrt(mean_power) / rate_hz + 1e-30)


def _plateau_m_s(
    gram: Seismogram, pick: Pick, p_time_s: float, length_s: float, t_star_s: float | None
) -> float | None:
    """The level of the Brune spectrum that fits where the signal stands above the noise."""
    response = gram.responses[pick.phase]
    assert response
    start, count = gram.index(pick.time_s - 0.1 * length_s), round(length_s * gram.rate_hz)
    quiet = gram.index(p_time_s - _BEFORE_P * gram.unit_s) - count
    low_hz, high_hz = 1 / max(length_s, 1 / gram.rate_hz), _TOP_OF_RATE * gram.rate_hz
    if quiet < 0 or start + count > gram.motion.shape[1] or high_hz < 3 * low_hz:
        return None
    motion = gram.filtered((0.4 * low_hz, gram.rate_hz))
    rows = motion[:1] if pick.phase == P else motion[1:]
    edges_hz = np.geomspace(low_hz, high_hz, _BINS + 1)
    signal, noise = (_spectrum(rows, at, count, gram.rate_hz, edges_hz) for at in (start, quiet))
    frequencies_hz = np.sqrt(edges_hz[1:] * edges_hz[:-1])
    sensor = response.shape(frequencies_hz)
    # The clearest bins serve even when they barely pass the noise, so that a weak event has a size too.
    snr = np.where(sensor > _LEAST_RESPONSE, signal / noise, 0)
    good = snr >= max(min(_MIN_SNR, np.sort(snr)[-_MIN_BINS]), _LEAST_SNR)
    if good.sum() < _MIN_BINS:
        return None
    signal = np.sqrt(np.maximum(signal**2 - noise**2, 1e-60))
    t_stars_s = _UNKNOWN_T_STARS * gram.unit_s if t_star_s is None else np.array([t_star_s])
    longer = max(length_s / (_LONGEST_WINDOW * gram.unit_s), 1)  # for a large earthquake, whose corner is lower
    f, corners_hz = frequencies_hz[good], _CORNERS / gram.unit_s / longer
    lost_to_corner = np.log1p((f / corners_hz[:, None]) ** 2)
    lost_on_path = np.pi * f * t_stars_s[:, None, None]
    levels = np.log(signal / sensor)[good] + lost_to_corner + lost_on_path
    # A corner below the band would let the plateau rise without any evidence.
    misfits = np.where(f[0] <= corners_hz, levels.var(axis=-1), np.inf)
    t_star, corner = np.unravel_index(misfits.argmin(), misfits.shape)
    # The plateau is read where it lies, below the corner; the fit only says how much has been lost there.
    return float(np.exp(np.average(levels[t_star, corner], weights=1 / f)))


def estimate_magnitude(
    network: Network,
    origin: Origin,
    grams: Mapping[int, Seismogram],
    rays: Mapping[int, tuple[Ray, Ray]],
    least_window_s: float = 0.0,
) -> Magnitude | None:
    """`M0 = 4 pi sqrt(rho rho' v^5 v') R W / F` at each station, from S where there is one; then their median."""
    location, tuning = origin.location, network.tuning
    focus = network.model.speeds_at(network.frame, location.xyz_km)
    expected_s = location.time_s + network.arrivals_s(location.xyz_km)
    moments: dict[int, float] = {}
    clipped: dict[int, float] = {}
    lengths_s = []
    for pick in sorted(origin.picks, key=lambda pick: -pick.phase):
        gram, ray, wave = grams[pick.station].of(pick.phase), rays[pick.station][pick.phase], pick.phase
        if gram.responses[wave] is None or pick.station in moments:
            continue
        p_s, s_s = expected_s[:, pick.station].tolist()
        length_s = min(_WINDOW_SAMPLES / gram.rate_hz + _WINDOW_GROWTH * ray.time_s, _LONGEST_WINDOW * gram.unit_s)
        length_s = max(length_s, least_window_s)
        if wave == P:
            length_s = min(length_s, _P_SHARE_OF_LAG * (s_s - p_s))
        length_s = min(length_s, gram.end_s - pick.time_s, p_s - gram.start_s - 2 * _BEFORE_P * gram.unit_s)
        quality = (tuning.qp, tuning.qs)[wave]
        t_star_s = ray.time_s / quality if quality else None
        plateau = _plateau_m_s(gram, pick, p_s, length_s, t_star_s)
        if plateau is None:
            continue
        lengths_s.append(length_s)
        surface = network.station_speeds_km_s[pick.station]
        gain = SH_GAIN if wave == S else max(p_vertical_gain(ray.incidence_deg, surface[P] / surface[S]), _LEAST_P_GAIN)
        densities = [tuning.density_kg_m3 or density_kg_m3(speeds[P]) for speeds in (focus, surface)]
        impedance = math.sqrt(math.prod(densities) * (1e3 * focus[wave]) ** 5 * 1e3 * surface[wave])
        moment = 4 * math.pi * impedance * 1e3 * ray.spreading_km * plateau / gain / _MEAN_RADIATION[wave]
        if gram.clipped_s[wave] < pick.time_s + length_s:
            clipped[pick.station] = moment
        else:
            moments[pick.station] = moment
    logs = np.log10(list((moments or clipped).values()))
    if not len(logs):
        return None
    middle = float(np.median(logs))
    scatter_log10 = float(np.median(np.abs(logs - middle))) * 1.48  # a standard deviation, if they are normal
    return Magnitude(10**middle, scatter_log10 / 1.5, len(logs), float(np.median(lengths_s)))
