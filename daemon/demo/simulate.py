"""Ray-theory seismograms. They share the pipeline's own rays, so they show that it runs and not that it is right."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import butter, sosfilt

from ...pipeline.earth.model import P, S, density_kg_m3
from ...pipeline.earth.rays import Ray, trace_rays
from ...pipeline.earth.surface import SH_GAIN, p_vertical_gain, sv_gains
from ...pipeline.mechanism.readings import green
from ...pipeline.network import Network
from ...stations.metadata.inventory import StreamId
from ...stations.records.mseed import Record
from ...stations.units import NS, Floats, moment_nm_of
from .hengill import GAIN, RATE_HZ

# All are invented, to look like a clear record of a small earthquake. None is measured.
_CORNER_HZ = 14.0  # the same for every magnitude
_NOISE_COUNTS = 12.0  # rms
_PATH_SCATTER = 0.12  # of the natural log of an amplitude
_CODA_SHARE = 0.1  # of the pulse's peak
_CODA_RISE_S = 0.15
_CODA_S = 0.7  # to fall by a factor of e


@dataclass(frozen=True, eq=False)
class Source:
    time_ns: int
    xyz_km: Floats
    tensor: Floats  # scalar moment 1
    mw: float
    kind: str


def _surface_motion(source: Source, wave: int, ray: Ray, vp_vs: float) -> Floats:
    """Up, north and east for a unit of radiation."""
    p, sh, sv = (float(green(name, ray.azimuth_deg, ray.takeoff_deg) @ source.tensor) for name in ("P", "SH", "SV"))
    if wave == P:
        up = p * p_vertical_gain(ray.incidence_deg, vp_vs)
        apparent_incidence = 2 * math.asin(math.sin(math.radians(ray.incidence_deg)) / vp_vs)
        away, clockwise = up * math.tan(apparent_incidence), 0.0
    else:
        radial_gain, vertical_gain = sv_gains(ray.incidence_deg, vp_vs)
        up, away, clockwise = sv * vertical_gain, -sv * radial_gain, sh * SH_GAIN
    sin, cos = math.sin(math.radians(ray.arrival_azimuth_deg)), math.cos(math.radians(ray.arrival_azimuth_deg))
    return np.array([up, cos * away - sin * clockwise, sin * away + cos * clockwise])


def _pulse(after_s: Floats, t_star_s: float) -> Floats:
    """The velocity of a displacement pulse of unit area, broadened by attenuation."""
    width_s = math.hypot(1 / (2 * math.pi * _CORNER_HZ), t_star_s / 2.5)
    x = np.maximum(after_s, 0) / width_s
    return np.asarray((x - x * x / 2) * np.exp(-x) / width_s**2)


def _ground_velocity(network: Network, source: Source, after_s: Floats, random: np.random.Generator) -> Floats:
    """Indexed by station, component and sample."""
    motion = np.zeros((len(network.sites), 3, len(after_s)))
    focus = network.model.speeds_at(network.frame, source.xyz_km)
    moment_nm = moment_nm_of(source.mw)
    for wave, quality in ((P, network.tuning.qp), (S, network.tuning.qs)):
        rays = trace_rays(network.tables, network.frame, wave, np.arange(len(motion)), source.xyz_km, np.zeros((3, 3)))
        for station, (ray, surface) in enumerate(zip(rays, network.station_speeds_km_s, strict=True)):
            impedance = density_kg_m3(focus[P]) * density_kg_m3(surface[P]) * focus[wave] ** 5 * surface[wave] * 1e18
            area = moment_nm / (4 * math.pi * math.sqrt(impedance) * 1e3 * ray.spreading_km)
            since_s = np.maximum(after_s - ray.time_s, 0)
            t_star_s = ray.time_s / quality if quality else 0.0
            pulse = area * _pulse(since_s, t_star_s) * random.lognormal(0, _PATH_SCATTER)
            coda_size = _CODA_SHARE * np.abs(pulse).max()
            coda = coda_size * (1 - np.exp(-since_s / _CODA_RISE_S)) * np.exp(-since_s / _CODA_S)
            motion[station] += np.outer(_surface_motion(source, wave, ray, surface[P] / surface[S]), pulse)
            motion[station] += coda * _noise(random, (3, len(after_s)))
    return motion


def _noise(random: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    band = butter(2, (2, 20), "bandpass", fs=RATE_HZ, output="sos")
    return np.asarray(1.7 * sosfilt(band, random.standard_normal(shape)))  # scaled back to an rms of about 1


def simulate(
    network: Network, sources: Sequence[Source], start_ns: int, length_s: float, seed: int
) -> Iterator[Record]:
    """One record for each channel of the network."""
    random = np.random.default_rng(seed)
    times_s = np.arange(round(length_s * RATE_HZ)) / RATE_HZ
    counts = _NOISE_COUNTS * _noise(random, (len(network.sites), 3, len(times_s)))
    for source in sources:
        counts += GAIN * _ground_velocity(network, source, times_s - (source.time_ns - start_ns) / NS, random)
    for site, motion in zip(network.sites, counts, strict=True):
        for channel in site.channels:
            stream = StreamId(site.network, site.station, channel.location, channel.code)
            yield Record(stream, start_ns, RATE_HZ, np.round(channel.axis_zne @ motion).astype(np.int32))
