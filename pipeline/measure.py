"""First swings at every station, reduced to readings on the focal sphere (Julian & Foulger 1996)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..stations.units import Floats
from .earth.model import P, S
from .earth.rays import Ray
from .mechanism.readings import Reading
from .mechanism.reduction import RayPath
from .network import Network
from .origin import Origin
from .pick import Pick
from .seismogram import Band, Seismogram, radial_transverse
from .swing import Component, Sign, Swing, first_swing, noise_before, read_sign, swing_window_s, vertical

_BANDS_HZ = ((1.0, 5.0), (1.5, 8.0), (2.5, 12.0), (4.0, 20.0), (8.0, 35.0), (15.0, 60.0), (25.0, 120.0))
_CLEAR_SNR = 4.0
_P_NOISE_S = 1.0
_MODEL_RAY_ERROR_DEG = 4.0
_NEAR_EPICENTRE = 1 / 3


@dataclass(frozen=True)
class Measurement:
    """A reading with the swing that it came from, for pictures."""

    reading: Reading
    swing: Swing | None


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


def _phases(gram: Seismogram, s_ray: Ray, depth_km: float) -> dict[str, Component]:
    """The components on which each phase could be read."""
    if not gram.horizontals_oriented:
        return {"P": vertical, "SVZ": vertical}
    if s_ray.distance_km < _NEAR_EPICENTRE * depth_km:
        return {"P": vertical, "SN": partial(_rotated, 0.0, 0, 1), "SE": partial(_rotated, 0.0, 1, 1)}
    azimuth_deg = s_ray.arrival_azimuth_deg
    return {"P": vertical, "SH": partial(_rotated, azimuth_deg, 1, 1), "SV": partial(_rotated, azimuth_deg, 0, -1)}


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


def _reading(code: str, phase: str, ray: Ray, sign: Sign | None, swing: Swing | None, scale: float) -> Reading:
    """Rounded as it is published, so that the published readings invert to the published mechanism."""
    return Reading(
        code,
        phase,
        round(ray.azimuth_deg, 2),
        round(ray.takeoff_deg, 2),
        polarity=sign.polarity if sign else None,
        amplitude=float(f"{abs(swing.size) * scale:.4g}") if swing else None,
        noise=float(f"{swing.noise * scale:.4g}") if swing else 0.0,
        sign_error=round(sign.error, 3) if sign else 0.5,
        ray_error_deg=round(min(math.hypot(ray.error_deg, _MODEL_RAY_ERROR_DEG), 45.0), 1),
    )


def measure(
    network: Network, origin: Origin, grams: Mapping[int, Seismogram], rays: Mapping[int, tuple[Ray, Ray]]
) -> tuple[list[Measurement], Band]:
    location, tuning, corrections = origin.location, network.tuning, network.corrections
    band_hz, rise_s = choose_band(network, origin, grams)
    focus_km_s = network.model.speeds_at(network.frame, location.xyz_km)
    q = (tuning.qp, tuning.qs) if tuning.qp and tuning.qs else None
    picks = {(pick.station, pick.phase): pick for pick in origin.picks}
    expected_s = location.time_s + network.arrivals_s(location.xyz_km)
    measurements = []
    for station, (p_ray, s_ray) in rays.items():
        gram, code, found = grams[station], network.sites[station].code, []
        path = RayPath(focus_km_s, network.station_speeds_km_s[station], q, 0.25 / rise_s)
        for phase, component in _phases(gram, s_ray, location.xyz_km[2] - network.stations_km[station, 2]).items():
            wave, ray = (P, p_ray) if phase == "P" else (S, s_ray)
            if (scale := path.factor(phase, ray.incidence_deg, ray.time_s)) is None:
                continue
            if wave == P:
                scale /= (corrections.p_sh_factor or 1.0) * corrections.of(code).p_sh_factor
            lag_s = float(expected_s[S, station] - expected_s[P, station])
            noise_span_s = _P_NOISE_S if wave == P else min(0.6 * lag_s, 6 * rise_s)
            pick = picks.get((station, wave))
            sign, swing = _read(
                gram, phase, component, pick, float(expected_s[wave, station]), noise_span_s, band_hz, rise_s
            )
            found.append(Measurement(_reading(code, phase, ray, sign, swing, scale), swing))
        measurements += _informative(found)
    return measurements, band_hz


def _read(
    gram: Seismogram,
    phase: str,
    component: Component,
    pick: Pick | None,
    expected_s: float,
    noise_span_s: float,
    band_hz: Band,
    rise_s: float,
) -> tuple[Sign | None, Swing | None]:
    sign = None
    if pick and phase != "SVZ":
        sign = p_sign(gram, pick) if phase == "P" else read_sign(gram, pick, component, noise_span_s)
    swing = _size(
        gram, component(gram.filtered(band_hz)), pick.time_s if pick else expected_s, noise_span_s, rise_s, sign
    )
    # Without a pick a size is only a bound, and a large one shows that the onset was missed.
    if swing and (swing.peak_s >= gram.clipped_s[component is not vertical] or (not pick and swing.snr > _CLEAR_SNR)):
        swing = None
    return sign, swing


def _informative(found: list[Measurement]) -> list[Measurement]:
    """One station's measurements. Sizes say nothing unless there are two and one is clear."""
    swings = [m.swing for m in found if m.swing]
    if len(swings) < 2 or max(swing.snr for swing in swings) < 3:
        found = [replace(m, reading=replace(m.reading, amplitude=None, noise=0.0)) for m in found]
    return [m for m in found if m.reading.polarity or m.reading.amplitude is not None]
