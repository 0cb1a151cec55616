"""Everything about a network that stays the same from one event to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..stations.inventory import Site
from ..stations.units import Floats
from .corrections import Corrections
from .earth.frame import Frame, Volume
from .earth.model import Model, P, S
from .earth.tables import TravelTimes

_SEARCH_NODES = 16_000
_SEARCH_VALUES = 1_000_000  # nodes times stations, which is what a search costs


@dataclass(frozen=True)
class Tuning:
    """Settings that a user may override. None means that the value follows from the network."""

    trigger_ratio: float = 5.0
    trigger_bands_hz: tuple[tuple[float, float], ...] | None = None
    min_stations: int = 4
    coincidence_s: float | None = None
    measuring_band_hz: tuple[float, float] | None = None
    qp: float | None = None
    qs: float | None = None
    density_kg_m3: float | None = None


def aperture_km(stations_km: Floats) -> float:
    return float(max(np.linalg.norm(stations_km - station, axis=1).max() for station in stations_km))


def default_volume(stations_km: Floats, margin_km: float | None = None, max_depth_km: float | None = None) -> Volume:
    """The stations' box with a margin, down to where the network still has a hold on depth."""
    size_km = aperture_km(stations_km)
    margin_km = max(0.35 * size_km, min(size_km, 3.0)) if margin_km is None else margin_km
    low, high = stations_km.min(axis=0), stations_km.max(axis=0)
    if max_depth_km is None:
        max_depth_km = high[2] + max(min(0.6 * size_km, 40.0), min(2 * size_km, 10.0))
    return Volume(
        (float(low[0] - margin_km), float(low[1] - margin_km), float(low[2])),
        (float(high[0] + margin_km), float(high[1] + margin_km), float(max_depth_km)),
    )


@dataclass(frozen=True, eq=False)
class SearchGrid:
    """Trial sources that fill the volume, with their times to every station."""

    nodes_km: Floats
    spacing_km: float
    times_s: NDArray[np.float32]  # indexed by phase, station, node


@dataclass(frozen=True, eq=False)
class Network:
    sites: Sequence[Site]
    frame: Frame
    model: Model
    volume: Volume
    tables: TravelTimes
    tuning: Tuning = field(default_factory=Tuning)
    corrections: Corrections = field(default_factory=Corrections)

    @cached_property
    def index(self) -> dict[str, int]:
        return {site.code: number for number, site in enumerate(self.sites)}

    @property
    def stations_km(self) -> Floats:
        return self.tables.stations_km

    @cached_property
    def station_speeds_km_s(self) -> list[tuple[float, float]]:
        return [self.model.speeds_at(self.frame, xyz_km) for xyz_km in self.stations_km]

    @cached_property
    def delays_s(self) -> Floats:
        """Indexed by phase and station."""
        known = [self.corrections.of(site.code) for site in self.sites]
        return np.array([[c.p_delay_s for c in known], [c.s_delay_s for c in known]])

    def arrivals_s(self, xyz_km: Floats) -> Floats:
        """Travel times with the stations' delays, indexed by phase and station."""
        return self.tables.time_s([[P], [S]], np.arange(len(self.sites)), xyz_km) + self.delays_s

    @cached_property
    def grid(self) -> SearchGrid:
        size_km = self.volume.size_km
        count = int(np.clip(_SEARCH_VALUES / len(self.sites), _SEARCH_NODES / 4, _SEARCH_NODES))
        spacing_km = float(np.prod(size_km) / count) ** (1 / 3)
        counts = np.maximum(np.round(size_km / spacing_km), 2)
        axes = [
            low + (np.arange(n) + 0.5) * size / n
            for low, size, n in zip(self.volume.low_km, size_km, counts, strict=True)
        ]
        nodes_km = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
        times_s = np.empty((2, len(self.sites), len(nodes_km)), dtype=np.float32)
        for station in range(len(self.sites)):
            times_s[:, station] = self.tables.time_s([[P], [S]], station, nodes_km) + self.delays_s[:, [station]]
        return SearchGrid(nodes_km, spacing_km, times_s)

    @cached_property
    def cell_s(self) -> float:
        """The time that P takes to cross a cell of the search grid, at a typical speed."""
        distances_km = np.linalg.norm(self.grid.nodes_km - self.stations_km[0], axis=1)
        return self.grid.spacing_km * float(np.median(self.grid.times_s[P, 0] / distances_km))

    @cached_property
    def coincidence_s(self) -> float:
        """How long after its first trigger an event's P has reached the stations that matter."""
        nearest = np.sort(self.grid.times_s[P], axis=0)[:40]
        return self.tuning.coincidence_s or 1.0 + float(np.percentile(nearest[-1] - nearest[0], 75))
