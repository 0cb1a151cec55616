"""First swings at every station, reduced to readings on the focal sphere (Julian & Foulger 1996)."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..stations.units import Floats
from .earth.model import P, S
from .earth.rays import Ray
from .earth.surface import SH_GAIN, p_vertical_gain, sv_gains
from .mechanism.readings import Reading
from .network import Network
from .origin import Origin
from .pick import Pick
from .seismogram import Band, Seismogram, radial_transverse
from .swing import Component, Sign, Swing, first_swing, noise_before, read_sign, swing_window_s, vertical

_BANDS_HZ = ((1.0, 5.0), (1.5, 8.0), (2.5, 12.0), (4.0, 20.0), (8.0, 35.0), (15.0, 60.0), (25.0, 120.0))
_CLEAR_SNR = 4.0
_P_NOISE_S = 1.0
_MODEL_RAY_ERROR_DEG = 4.0
_SV_INCIDENCE_DEG = 25.0
_NEAR_EPICENTRE = 1 / 3


@dataclass(frozen=True)
class Measurement:
    """A reading with the swing that it came from, for pictures."""

    reading: Reading
    swing: Swing | None


@dataclass(frozen=True)
class _Phase:
    name: str
    wave: int
    component: Component
    surface_gain: float


def p_sign(gram: Seismogram, pick: Pick) -> Sign | None:
    return read_sign(gram, pick, vertical, _P_NOISE_S) if gram.vertical_oriented else None


def _p_swing(gram: Seismogram, pick: Pick, band_hz: Band) -> Swing | None:
    trace = gram.filtered(band_hz)[0]
    return first_swing(
        gram, trace, pick.time_s, noise_before(gram, trace, pick.time_s, _P_NOISE_S), swing_window_s(band_hz)
    )


def choose_band(network: Network, origin: Origin, grams: Mapping[int, Seismogram]) -> tuple[Band, float]:
    """The lowest band in which P is about as clear as in any (long waves scatter least), and P's rise time."""
    picks = [pick for pick in origin.picks if pick.phase == P]
    rate_hz = float(np.median([grams[pick.station].rate_hz for pick in picks]))
    lag_s = float(np.percentile(np.diff(network.arrivals_s(origin.location.xyz_km), axis=0), 10))
    usable = [band for band in _BANDS_HZ if band[1] <= 0.4 * rate_hz and band[1] * lag_s >= 2] or [(1.0, 0.4 * rate_hz)]
    bands = [network.tuning.measuring_band_hz] if network.tuning.measuring_band_hz else usable
    clear = [[s for p in picks if (s := _p_swing(grams[p.station], p, band)) and s.snr >= _CLEAR_SNR] for band in bands]
    most = max(map(len, clear))
    band_hz, swings = next((b, swings) for b, swings in zip(bands, clear, strict=True) if len(swings) >= 0.75 * most)
    return band_hz, float(np.median([swing.rise_s for swing in swings])) if swings else 0.4 / band_hz[1]


def _rotated(azimuth_deg: float, which: int, sign: int, motion: Floats) -> Floats:
    return sign * radial_transverse(motion, azimuth_deg)[which]


def _phases(network: Network, gram: Seismogram, rays: tuple[Ray, Ray], depth_km: float) -> Iterator[_Phase]:
    vp, vs = network.station_speeds_km_s[gram.station]
    yield _Phase("P", P, vertical, max(p_vertical_gain(rays[P].incidence_deg, vp / vs), 0.3))
    incidence_deg, azimuth_deg = rays[S].incidence_deg, rays[S].arrival_azimuth_deg
    radial_gain, _ = sv_gains(incidence_deg, vp / vs)
    if not gram.horizontals_oriented:
        return
    if rays[S].distance_km < _NEAR_EPICENTRE * depth_km:
        yield _Phase("SN", S, partial(_rotated, 0.0, 0, 1), SH_GAIN)
        yield _Phase("SE", S, partial(_rotated, 0.0, 1, 1), SH_GAIN)
        return
    yield _Phase("SH", S, partial(_rotated, azimuth_deg, 1, 1), SH_GAIN)
    if incidence_deg <= _SV_INCIDENCE_DEG:
        yield _Phase("SV", S, partial(_rotated, azimuth_deg, 0, -1), radial_gain)


def _size(
    gram: Seismogram, trace: Floats, onset_s: float, noise_span_s: float, rise_s: float, sign: Sign | None
) -> Swing | None:
    """The swing that peaks about one rise time after the onset. Lost in the noise, it is still a bound."""
    start, stop = gram.index(onset_s), gram.index(onset_s + 1.8 * rise_s) + 1
    if start < 3 or stop >= len(trace):
        return None
    noise = noise_before(gram, trace, onset_s, noise_span_s)
    part = trace[start : stop + 1] - np.clip(trace[start], -noise, noise)
    if sign:
        peak = int((sign.polarity * part).argmax())
    else:
        peak = int(np.abs(part[: round(1.2 * rise_s * gram.rate_hz) + 1]).argmax())
    return Swing(float(part[peak]), noise, onset_s, gram.time_s(start + peak))


def _reduction(
    network: Network, station: int, wave: int, time_s: float, focus_speed: float, frequency_hz: float
) -> float:
    """What turns an amplitude at depth into the radiation pattern, up to a factor that P and S share."""
    factor = focus_speed**2.5 * network.station_speeds_km_s[station][wave] ** 0.5
    if quality := (network.tuning.qp, network.tuning.qs)[wave]:
        factor *= math.exp(min(math.pi * frequency_hz * time_s / quality, 20))
    if wave == P:
        corrections = network.corrections
        factor /= (corrections.p_sh_factor or 1.0) * corrections.of(network.sites[station].code).p_sh_factor
    return float(factor)


def measure(
    network: Network, origin: Origin, grams: Mapping[int, Seismogram], rays: Mapping[int, tuple[Ray, Ray]]
) -> tuple[list[Measurement], Band]:
    location = origin.location
    band_hz, rise_s = choose_band(network, origin, grams)
    focus_speeds = network.model.speeds_at(network.frame, location.xyz_km)
    picks = {(pick.station, pick.phase): pick for pick in origin.picks}
    expected_s = location.time_s + network.arrivals_s(location.xyz_km)
    measurements = []
    for station in sorted({pick.station for pick in origin.picks}):
        gram, found = grams[station], []
        lag_s = float(expected_s[S, station] - expected_s[P, station])
        for phase in _phases(network, gram, rays[station], location.xyz_km[2] - network.stations_km[station, 2]):
            pick, ray = picks.get((station, phase.wave)), rays[station][phase.wave]
            noise_span_s = _P_NOISE_S if phase.wave == P else min(0.6 * lag_s, 6 * rise_s)
            sign = None
            if pick:
                sign = p_sign(gram, pick) if phase.wave == P else read_sign(gram, pick, phase.component, noise_span_s)
            onset_s = pick.time_s if pick else float(expected_s[phase.wave, station])
            swing = _size(gram, phase.component(gram.filtered(band_hz)), onset_s, noise_span_s, rise_s, sign)
            # Without a pick a size is only a bound, and a large one shows that the onset was missed.
            if swing and (swing.peak_s >= gram.clipped_s[phase.wave] or (not pick and swing.snr > _CLEAR_SNR)):
                swing = None
            scale = (
                _reduction(network, station, phase.wave, ray.time_s, focus_speeds[phase.wave], 0.25 / rise_s)
                / phase.surface_gain
            )
            reading = Reading(
                network.sites[station].code,
                phase.name,
                ray.azimuth_deg,
                ray.takeoff_deg,
                ray_error_deg=min(math.hypot(ray.error_deg, _MODEL_RAY_ERROR_DEG), 45.0),
            )
            if sign:
                reading = replace(reading, polarity=sign.polarity, sign_error=sign.error + 0.02 * phase.wave)
            if swing:
                reading = replace(reading, amplitude=abs(swing.size) * scale, noise=swing.noise * scale)
            found.append(Measurement(reading, swing))
        measurements += _informative(found)
    return measurements, band_hz


def _informative(found: list[Measurement]) -> list[Measurement]:
    """One station's measurements. Sizes say nothing unless there are two and one is clear."""
    swings = [m.swing for m in found if m.swing]
    if len(swings) < 2 or max(swing.snr for swing in swings) < 3:
        found = [replace(m, reading=replace(m.reading, amplitude=None, noise=0.0)) for m in found]
    return [m for m in found if m.reading.polarity or m.reading.amplitude is not None]
