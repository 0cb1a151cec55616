"""From amplitudes at the surface to the radiation pattern (Miller 1996, 6.3.2)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...stations.units import Floats
from ..earth.model import P, S, wave_of
from ..earth.surface import SH_GAIN, p_vertical_gain, sv_gains
from .readings import Reading, green_rows

_STEEPEST_SV_DEG = 25.0  # as in Julian & Foulger (1996); it is short of the critical angle
# Vertical SV is too small at steep incidence, and erratic near the critical angle (Kisslinger et al. 1981).
# The limits of 30, 37 and 80 degrees are theirs; that of 10 is a judgement.
_VERTICAL_SV_DEG = ((10.0, 30.0), (37.0, 80.0))
_NEAR_NODE = 0.2  # of radiation that peaks near 1; a judgement: dividing by less magnifies the tensor's error
_LEAST_P_GAIN = 0.3  # a judgement: a plane wave's gain falls to 0 at grazing incidence, which would blow up the size
_MOST_LOSS = 20  # in the natural log; it only keeps an absurd Q from overflowing


@dataclass(frozen=True)
class RayPath:
    """What lies between the source and a station. Pairs are for P and S."""

    focus_km_s: tuple[float, float]
    surface_km_s: tuple[float, float]
    q: tuple[float, float] | None = None
    frequency_hz: float = 5.0

    def incidence_deg(self, phase: str, takeoff_deg: float) -> float:
        """By Snell's law in flat layers."""
        wave = wave_of(phase)
        sine = math.sin(math.radians(takeoff_deg)) * self.surface_km_s[wave] / self.focus_km_s[wave]
        return math.degrees(math.asin(min(sine, 1.0)))

    def surface_gain(self, phase: str, incidence_deg: float) -> float | None:
        """None where the free surface makes the phase unreadable."""
        vp_vs = self.surface_km_s[P] / self.surface_km_s[S]
        if wave_of(phase) == P:
            return max(p_vertical_gain(incidence_deg, vp_vs), _LEAST_P_GAIN)
        radial, vertical = sv_gains(incidence_deg, vp_vs)
        if phase == "SV":
            return radial if incidence_deg <= _STEEPEST_SV_DEG else None
        if phase == "SVZ":
            return vertical if any(low <= incidence_deg <= high for low, high in _VERTICAL_SV_DEG) else None
        return SH_GAIN

    def factor(self, phase: str, incidence_deg: float, time_s: float) -> float | None:
        """What reduces an amplitude, up to the spreading and density that P and S share.

        The speeds enter as `focus^2.5 surface^0.5`, which for a ratio is the cube of Vp/Vs if that is uniform.
        """
        wave = wave_of(phase)
        gain = self.surface_gain(phase, incidence_deg)
        if not gain:
            return gain
        loss = 0.0
        if self.q:
            loss = min(math.pi * self.frequency_hz * time_s / self.q[wave], _MOST_LOSS)
        speeds = math.sqrt(self.focus_km_s[wave] ** 5 * self.surface_km_s[wave])
        return speeds * math.exp(loss) / gain

    def reduce(self, raw: Reading, time_s: float = 0.0) -> Reading | None:
        """A reading whose amplitude is as recorded, reduced; None if it is unreadable. `time_s` is its travel time."""
        factor = self.factor(raw.phase, self.incidence_deg(raw.phase, raw.takeoff_deg), time_s)
        if factor is None:
            return None
        # Beyond the critical angle the vertical SV pulse is shifted in phase, so its sign means nothing.
        polarity = None if raw.phase == "SVZ" else raw.polarity
        return replace(
            raw, polarity=polarity, amplitude=raw.amplitude and raw.amplitude * factor, noise=raw.noise * factor
        )


def fit_scalar_moment(readings: Sequence[Reading], tensor: ArrayLike) -> float | None:
    """For amplitudes reduced to `moment x radiation`: the median of their moments, away from the nodes."""
    radiation: Floats = np.abs(green_rows(readings) @ np.asarray(tensor))
    moments = [
        r.amplitude / f for r, f in zip(readings, radiation, strict=True) if r.amplitude and r.weight and f > _NEAR_NODE
    ]
    return float(np.median(moments)) if moments else None
