"""Readings on the focal sphere, and the radiation that a tensor predicts for them."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...stations.errors import InputError
from ...stations.units import Floats
from .tensor import MULTIPLICITY, dyad

PHASES = ("P", "SH", "SV", "SN", "SE", "SVZ")
DEPTH_PHASES = ("pP", "sP")
_VP_VS = math.sqrt(3)  # where the depth phases are reflected: a Poisson solid, as in Pearce (1977)


@dataclass(frozen=True)
class Reading:
    """One phase at one station. Signs are those of Julian & Foulger (1996).

    `amplitude` is a size, reduced to the radiation pattern up to one factor a station. SVZ is SV read on a
    vertical component, whose size is less certain. pP and sP take the angles of their station's direct P, and their
    signs and sizes are on its scale.
    """

    station: str
    phase: str
    azimuth_deg: float
    takeoff_deg: float  # from straight down
    polarity: int | None = None
    amplitude: float | None = None
    noise: float = 0.0  # one standard deviation of the amplitude, in its units
    sign_error: float = 0.05  # the chance that the polarity was misread
    ray_error_deg: float = 5.0
    weight: float = 1.0

    def __post_init__(self) -> None:
        limits = {
            "azimuth_deg": (-360, 720),
            "takeoff_deg": (0, 180),
            "amplitude": (0, 1e100),
            "noise": (0, 1e100),
            "sign_error": (0, 0.5),
            "ray_error_deg": (0, 90),
            "weight": (0, 100),
        }
        for name, (low, high) in limits.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise InputError(f"{name} is {value:g}. It must lie between {low:g} and {high:g}.")
        if self.phase not in PHASES + DEPTH_PHASES:
            raise InputError(f"phase is {self.phase!r}. Use one of {', '.join(PHASES + DEPTH_PHASES)}.")
        if self.phase in DEPTH_PHASES and self.takeoff_deg >= 90:
            raise InputError(f"takeoff_deg is {self.takeoff_deg:g}. Give {self.phase} that of direct P, under 90.")
        if self.polarity not in (1, -1, None):
            raise InputError(f"polarity is {self.polarity}. Use 1, -1 or nothing.")


def _reflected(phase: str, azimuth_deg: ArrayLike, takeoff_deg: ArrayLike) -> Floats:
    """A wave that leaves upward, and comes down from the free surface as P beside the direct one.

    The coefficients are those of Aki & Richards (2002, equations 5.27 and 5.31), with slownesses in units of P's.
    """
    along, p_down = np.sin(np.radians(takeoff_deg)), np.cos(np.radians(takeoff_deg))
    s_down = np.sqrt(_VP_VS**2 - along**2)
    even, odd = _VP_VS**2 - 2 * along**2, 4 * along**2 * p_down * s_down
    if phase == "pP":
        coefficient = (odd - even**2) / (odd + even**2)
        return np.asarray(coefficient[..., None] * green("P", azimuth_deg, 180 - np.asarray(takeoff_deg)))
    coefficient = -4 / _VP_VS * along * s_down * even / (odd + even**2)
    excitation = _VP_VS**3 * p_down / s_down  # of a plane S wave, over that of P
    leaving_deg = 180 - np.degrees(np.arcsin(along / _VP_VS))
    return np.asarray((coefficient * excitation)[..., None] * green("SV", azimuth_deg, leaving_deg))


def green(phase: str, azimuth_deg: ArrayLike, takeoff_deg: ArrayLike) -> Floats:
    """The row whose product with a tensor is the phase's radiation. The last axis is the tensor's."""
    if phase in DEPTH_PHASES:
        return _reflected(phase, azimuth_deg, takeoff_deg)
    a, i = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(takeoff_deg))
    ray = np.stack([np.sin(i) * np.cos(a), np.sin(i) * np.sin(a), np.cos(i)], axis=-1)
    if phase == "P":
        motion = ray
    elif phase == "SH":
        motion = np.stack([-np.sin(a), np.cos(a), 0 * a], axis=-1)
    elif phase in ("SV", "SVZ"):
        motion = np.stack([np.cos(i) * np.cos(a), np.cos(i) * np.sin(a), -np.sin(i)], axis=-1)
    else:
        axis = ("SN", "SE").index(phase)
        motion = np.eye(3)[axis] - ray * ray[..., axis, None]
    return np.asarray(dyad(motion, ray) * MULTIPLICITY)


def radiation(tensor: ArrayLike, phase: str, azimuth_deg: ArrayLike, takeoff_deg: ArrayLike) -> Floats:
    """The far-field radiation pattern, without the factor that the wave's speed brings."""
    return np.asarray(green(phase, azimuth_deg, takeoff_deg) @ np.asarray(tensor))


def green_rows(readings: Sequence[Reading], takeoffs_deg: Floats | None = None) -> Floats:
    """A row for each reading, at its own take-off angle unless others are given."""
    if takeoffs_deg is None:
        takeoffs_deg = np.array([reading.takeoff_deg for reading in readings])
    rows = np.empty((len(readings), 6))
    for phase in {reading.phase for reading in readings}:
        at = [n for n, reading in enumerate(readings) if reading.phase == phase]
        rows[at] = green(phase, [readings[n].azimuth_deg for n in at], takeoffs_deg[at])
    return rows


def fair_weights(readings: Sequence[Reading]) -> Floats:
    """Repeats of a phase at a station count as one reading, and weights above 1 only shift trust between readings."""
    repeats = Counter((r.station, r.phase) for r in readings if r.weight > 0)
    usual = max(sum(r.weight for r in readings) / max(repeats.total(), 1), 1.0)
    return np.array([r.weight / usual / max(repeats[r.station, r.phase], 1) for r in readings])


@dataclass(frozen=True)
class Ratio:
    """Two amplitudes, by their places in the readings. The sizes are scaled to a unit vector."""

    first: int
    second: int
    sizes: tuple[float, float]
    noises: tuple[float, float]
    weight: float


def _means(rows: Sequence[Sequence[float]]) -> list[float]:
    return [sum(column) / len(rows) for column in zip(*rows, strict=True)]


class _Size(NamedTuple):
    """One phase at one station, with its repeats averaged."""

    at: int  # its first place in the readings
    amplitude: float
    noise: float
    weight: float


def _sizes_by_station(readings: Sequence[Reading]) -> list[list[_Size]]:
    """Each station's in the order of `PHASES`."""
    stations: dict[str, dict[str, list[int]]] = {}
    for at, reading in enumerate(readings):
        if reading.amplitude is not None and reading.weight > 0:
            stations.setdefault(reading.station, {}).setdefault(reading.phase, []).append(at)
    sizes = [(reading.amplitude or 0.0, reading.noise, reading.weight) for reading in readings]
    by_station = [[phases[phase] for phase in PHASES + DEPTH_PHASES if phase in phases] for phases in stations.values()]
    return [[_Size(group[0], *_means([sizes[n] for n in group])) for group in groups] for groups in by_station]


def _ratios(pairs: Sequence[tuple[_Size, _Size]], data: int) -> list[Ratio]:
    """They are weighted to count as so many independent data."""
    ratios = []
    for a, b in pairs:
        size = math.hypot(a.amplitude, b.amplitude)
        if size > 0:
            weight = min(a.weight, b.weight) * data / len(pairs)
            ratios.append(
                Ratio(a.at, b.at, (a.amplitude / size, b.amplitude / size), (a.noise / size, b.noise / size), weight)
            )
    return ratios


def form_ratios(readings: Sequence[Reading]) -> list[Ratio]:
    """Every pair within a station, so that n amplitudes count as n - 1 data."""
    stations = _sizes_by_station(readings)
    return [ratio for sizes in stations for ratio in _ratios(list(combinations(sizes, 2)), len(sizes) - 1)]
