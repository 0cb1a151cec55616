"""Flat layers under a free surface, and the first arrivals through them."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from ....stations.errors import InputError
from ....stations.units import Floats, Ints
from ..model import P

_RAYS = 200  # that are tried for a direct wave. The time is stationary in their angle, so these give it to 0.01 %


@dataclass(frozen=True, eq=False)
class Layers:
    """Each value holds from its layer's top down to the next. The first top is the free surface, at 0."""

    top_km: Floats
    vp_km_s: Floats
    vs_km_s: Floats
    density_kg_m3: Floats
    qp: Floats
    qs: Floats

    @classmethod
    def of(
        cls,
        top_km: ArrayLike,
        vp_km_s: ArrayLike,
        vs_km_s: ArrayLike,
        density_kg_m3: ArrayLike,
        qp: ArrayLike,
        qs: ArrayLike,
    ) -> "Layers":
        """From lists, or from one number for all layers. The speeds are those at 1 Hz."""
        given = [np.array(values, float, ndmin=1) for values in (top_km, vp_km_s, vs_km_s, density_kg_m3, qp, qs)]
        tops_km = given[0]
        if any(len(values) not in (1, len(tops_km)) for values in given):
            raise InputError(f"There are {len(tops_km)} layers. Give each property once, or once for each.")
        if tops_km[0] != 0 or not (np.diff(tops_km) > 0).all():
            raise InputError("top_km must begin with 0, the free surface, and rise.")
        layers = cls(*np.broadcast_arrays(*given))
        if not all((values > 0).all() for values in given[1:]) or (layers.vs_km_s >= layers.vp_km_s).any():
            raise InputError("Speeds, density and Q must be above 0, and Vs below Vp. Leave out a layer of water.")
        return layers

    def columns(self) -> list[Floats]:
        return [getattr(self, field.name) for field in fields(self)]

    def index(self, depth_km: ArrayLike) -> Ints:
        return np.asarray(np.searchsorted(self.top_km, depth_km, side="right") - 1)

    def split_at(self, depths_km: ArrayLike) -> "Layers":
        """The same rock, with a boundary at each of those depths too."""
        tops_km = np.union1d(self.top_km, depths_km)
        return Layers(tops_km, *(values[self.index(tops_km)] for values in self.columns()[1:]))

    def towards(self, other: "Layers", weight: float) -> "Layers":
        """A model between the two: this one at a weight of 0, and the other at 1."""
        own, its = self.split_at(other.top_km).columns(), other.split_at(self.top_km).columns()
        return Layers(own[0], *((1 - weight) * a + weight * b for a, b in zip(own[1:], its[1:], strict=True)))

    def _thicknesses_km(self, upper_km: float, lower_km: Floats) -> Floats:
        """How much of each layer lies between a depth and each of some lower ones."""
        bottoms_km = np.append(self.top_km[1:], np.inf)
        within_km = np.minimum(bottoms_km, lower_km[:, None]) - np.maximum(self.top_km, upper_km)
        return np.asarray(within_km.clip(0))

    def first_arrival_s(self, phase: int, source_km: float, sensor_km: float, distances_km: Floats) -> Floats:
        """The direct wave, or a head wave along a deeper layer if that is earlier."""
        slowness = 1 / (self.vp_km_s if phase == P else self.vs_km_s)
        upper_km, lower_km = sorted((source_km, sensor_km))
        [between_km] = self._thicknesses_km(upper_km, np.array([lower_km + 1e-9]))
        along = slowness[between_km > 0].min() * np.sin(np.linspace(0, np.pi / 2, _RAYS))
        down = np.sqrt(np.maximum(slowness**2 - along[:, None] ** 2, 0))
        direct_s = (np.outer(distances_km, along) + down @ between_km).max(axis=1)

        is_deeper = self.top_km >= lower_km
        along = slowness[is_deeper]
        crossed_km = between_km + 2 * self._thicknesses_km(lower_km, self.top_km[is_deeper])
        down = np.sqrt(np.maximum(slowness**2 - along[:, None] ** 2, 1e-20))
        critical_km = (crossed_km / down).sum(axis=1) * along
        head_s = np.outer(distances_km, along) + (crossed_km * down).sum(axis=1)
        head_s[distances_km[:, None] < critical_km] = np.inf
        return np.asarray(np.minimum(direct_s, head_s.min(axis=1, initial=np.inf)))
