"""Wave speeds on a rectilinear grid of nodes. A 1-D model is a grid with one column."""

import hashlib
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...stations.units import Flags, Floats, Ints
from .frame import Frame, wrap_deg

P, S = 0, 1
PHASE_NAMES = ("P", "S")
# "linear" is the short-distance conversion of SIMULPS and tomoDD; "simple" is NonLinLoc's.
Projection = Literal["equidistant", "linear", "simple"]
KM_PER_DEGREE = 111.195  # on a sphere of the Earth's mean radius, 6371 km


@dataclass(frozen=True)
class LocalAxes:
    """Horizontal axes in km about an origin."""

    origin: Frame
    y_azimuth_deg: float = 0.0
    x_sign: int = 1  # +1 when x lies clockwise of y (east), -1 when anticlockwise (west)
    projection: Projection = "equidistant"

    def _east_north(self, longitude: Floats, latitude: Floats) -> tuple[Floats, Floats]:
        origin = self.origin
        if self.projection == "equidistant":
            return origin.to_km(longitude, latitude)
        eastward, northward = wrap_deg(longitude - origin.longitude), latitude - origin.latitude
        if self.projection == "simple":
            return KM_PER_DEGREE * eastward * np.cos(np.radians(latitude)), KM_PER_DEGREE * northward
        step = 1e-3
        (east_km, _), (_, north_km) = origin.to_km(
            origin.longitude + np.array([step, 0]), origin.latitude + np.array([0, step])
        )
        return east_km / step * eastward, north_km / step * northward

    def from_degrees(self, longitude: Floats, latitude: Floats) -> tuple[Floats, Floats]:
        east, north = self._east_north(longitude, latitude)
        sin, cos = np.sin(np.radians(self.y_azimuth_deg)), np.cos(np.radians(self.y_azimuth_deg))
        return self.x_sign * (east * cos - north * sin), east * sin + north * cos


def _bracket(nodes: Floats, values: Floats) -> tuple[Ints, Ints, Floats]:
    """The nodes on either side of each value, and the second's weight. A repeated node is a step."""
    high = np.minimum(np.searchsorted(nodes, values, side="right"), len(nodes) - 1)
    low = np.maximum(high - 1, 0)
    width = nodes[high] - nodes[low]
    weight = np.where(width > 0, (values - nodes[low]) / np.where(width > 0, width, 1), values >= nodes[high])
    return low, high, np.clip(weight, 0, 1)


@dataclass(frozen=True, eq=False)
class Model:
    """Trilinear between nodes; beyond the last node it keeps its edge value."""

    x: Floats  # longitude, or km along `axes`
    y: Floats  # latitude, or km along `axes`
    depth_km: Floats
    speeds_km_s: Floats  # indexed by phase, x, y, depth
    axes: LocalAxes | None = None

    @classmethod
    def layered(cls, depth_km: ArrayLike, vp_km_s: ArrayLike, vs_km_s: ArrayLike) -> "Model":
        speeds = np.array([vp_km_s, vs_km_s], dtype=float)[:, None, None, :]
        return cls(np.zeros(1), np.zeros(1), np.asarray(depth_km, dtype=float), speeds)

    @property
    def is_layered(self) -> bool:
        return len(self.x) == len(self.y) == 1

    def digest(self) -> str:
        arrays = (self.x, self.y, self.depth_km, self.speeds_km_s)
        return hashlib.sha256(b"".join(a.tobytes() for a in arrays) + repr(self.axes).encode()).hexdigest()

    def _horizontal(self, longitude: ArrayLike, latitude: ArrayLike) -> tuple[Floats, Floats]:
        longitudes, latitudes = np.asarray(longitude, dtype=float), np.asarray(latitude, dtype=float)
        if self.axes:
            return self.axes.from_degrees(longitudes, latitudes)
        middle = self.x.mean()
        return middle + wrap_deg(longitudes - middle), latitudes

    def covers(self, longitude: ArrayLike, latitude: ArrayLike) -> Flags:
        x, y = self._horizontal(longitude, latitude)
        return np.asarray(
            self.is_layered | ((self.x[0] <= x) & (x <= self.x[-1]) & (self.y[0] <= y) & (y <= self.y[-1]))
        )

    def columns(self, phase: int, longitude: ArrayLike, latitude: ArrayLike, depth_km: Floats) -> Floats:
        """Speeds under each point at each depth; depth is the last axis."""
        x, y = self._horizontal(longitude, latitude)
        (i0, i1, u), (j0, j1, v) = _bracket(self.x, x), _bracket(self.y, y)
        speeds, u, v = self.speeds_km_s[phase], u[..., None], v[..., None]
        nodes = (1 - u) * ((1 - v) * speeds[i0, j0] + v * speeds[i0, j1]) + u * (
            (1 - v) * speeds[i1, j0] + v * speeds[i1, j1]
        )
        k0, k1, w = _bracket(self.depth_km, depth_km)
        return np.asarray((1 - w) * nodes[..., k0] + w * nodes[..., k1])

    def speeds_at(self, frame: Frame, xyz_km: Floats) -> tuple[float, float]:
        """Vp and Vs at one point."""
        longitude, latitude = frame.to_degrees(xyz_km[0], xyz_km[1])
        vp, vs = (float(self.columns(phase, longitude, latitude, xyz_km[2:])[0]) for phase in (P, S))
        return vp, vs


def wave_of(phase: str) -> int:
    """P or S, as which a reading's phase arrives."""
    return P if phase.endswith("P") else S


def density_kg_m3(vp_km_s: float) -> float:
    """Gardner's relation, 1.741 Vp^0.25 g/cm3 with Vp in km/s."""
    return float(1741 * vp_km_s**0.25)
