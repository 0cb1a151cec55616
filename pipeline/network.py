"""Everything about a network that stays the same from one event to the next."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..stations.metadata.inventory import Site
from ..stations.units import Floats, Ints
from .corrections import Corrections
from .earth.cache import mapped
from .earth.frame import Frame, Volume
from .earth.model import Model, P, S
from .earth.tables import TravelTimes
from .learned import Learned

# The search grid's sizes are judgements: a finer grid parts events better, and costs time at every trigger.
_SEARCH_NODES = 16_000  # about 25 along each side of a cube
_NODES_PER_STATION = 40  # so that the grid grows with a network of over 400 stations
_MOST_VALUES = 40_000_000  # nodes times stations: 320 MB for P and S
_SHARED_VALUES = 2_000_000  # 16 MB; a larger grid is kept in a file, which the workers share
NEAREST_STATIONS = 100  # only so many take part in one event; a judgement, which bounds its cost on a large network

# The default volume, by judgement. A larger one flags fewer events at its edge, and makes the grid coarser.
_MARGIN_SHARE = 0.35  # of the aperture
_SMALL_MARGIN_KM = 3.0  # a small network gets this much, or its aperture if that is less
_DEPTH_SHARE = 0.6  # of the aperture
_MOST_DEPTH_KM = 40.0  # about the base of the crust
_SMALL_DEPTH_KM = 10.0  # a small network gets this much, or twice its aperture if that is less

# The default coincidence time, by judgement. A longer one waits for more stations, and delays every event.
_COINCIDENT_STATIONS = 40
_USUAL_PERCENTILE = 75  # of the trial sources

# The unit of time follows the network's size, within what the sample rate can hold.
_UNITS_IN_CROSSING = 3.0  # a judgement: the farther earthquakes are seen, the longer the waves that survive
_UNIT_SAMPLES = (100, 250)  # the bands then reach from a fiftieth of the rate or less to near the Nyquist frequency


@dataclass(frozen=True)
class Tuning:
    """Settings that a user may override. None means that the value follows from the network."""

    trigger_ratio: float = 5.0
    trigger_bands_hz: tuple[tuple[float, float], ...] | None = None
    min_stations: int = 4
    min_probability: float = 0.5
    coincidence_s: float | None = None
    measuring_band_hz: tuple[float, float] | None = None
    fits_waveforms: bool = True
    ml_terms: tuple[float, float, float] | None = None  # of log10 R, of R in km, and the constant
    qp: float | None = None
    qs: float | None = None
    density_kg_m3: float | None = None


def aperture_km(stations_km: Floats) -> float:
    return float(max(np.linalg.norm(stations_km - station, axis=1).max() for station in stations_km))


def local_aperture_km(stations_km: Floats) -> float:
    """The width of the part of a large network that takes part in one event."""
    if len(stations_km) <= NEAREST_STATIONS:
        return aperture_km(stations_km)
    reaches_km = [np.sort(np.linalg.norm(stations_km - station, axis=1))[NEAREST_STATIONS] for station in stations_km]
    return min(2 * float(np.median(reaches_km)), aperture_km(stations_km))


def default_volume(stations_km: Floats, margin_km: float | None = None, max_depth_km: float | None = None) -> Volume:
    """The stations' box with a margin, down to where the network still has a hold on depth."""
    size_km = local_aperture_km(stations_km)
    if margin_km is None:
        margin_km = max(_MARGIN_SHARE * size_km, min(size_km, _SMALL_MARGIN_KM))
    low, high = stations_km.min(axis=0), stations_km.max(axis=0)
    if max_depth_km is None:
        usual_km = min(_DEPTH_SHARE * size_km, _MOST_DEPTH_KM)
        least_km = min(2 * size_km, _SMALL_DEPTH_KM)
        max_depth_km = high[2] + max(usual_km, least_km)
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
    learned: Learned = field(default_factory=Learned)

    def __getstate__(self) -> dict[str, Any]:
        """A grid that is kept in a file is mapped again by each process, not copied to it."""
        is_shared = "grid" in self.__dict__ and self.grid.times_s[P].size > _SHARED_VALUES
        return {
            name: value for name, value in self.__dict__.items() if not (is_shared and name in ("grid", "_nearest_p_s"))
        }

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
        """Those that hold for every source, indexed by phase and station."""
        known = [self.corrections.of(site.code) for site in self.sites]
        delays_s = np.array([[c.p_delay_s for c in known], [c.s_delay_s for c in known]])
        return delays_s + self.learned.terms.constant_s if self.learned.terms else delays_s

    def delays_at(self, xyz_km: Floats) -> Floats:
        """With what is learned about sources at that place."""
        if self.learned.terms is None:
            return self.delays_s
        return self.delays_s + self.learned.terms.varying_s(xyz_km, self.stations_km)

    def arrivals_s(self, xyz_km: Floats) -> Floats:
        """Travel times with the stations' delays, indexed by phase and station."""
        return self.tables.time_s([[P], [S]], np.arange(len(self.sites)), xyz_km) + self.delays_at(xyz_km)

    @cached_property
    def grid(self) -> SearchGrid:
        size_km = self.volume.size_km
        stations = len(self.sites)
        count = min(max(_SEARCH_NODES, _NODES_PER_STATION * stations), _MOST_VALUES // stations)
        spacing_km = float(np.prod(size_km) / count) ** (1 / 3)
        counts = np.maximum(np.round(size_km / spacing_km), 2)
        axes = [
            low + (np.arange(n) + 0.5) * size / n
            for low, size, n in zip(self.volume.low_km, size_km, counts, strict=True)
        ]
        nodes_km = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
        shape = (2, len(self.sites), len(nodes_km))
        rows = (
            self.tables.time_s(phase, station, nodes_km) + self.delays_s[phase, station]
            for phase, station in np.ndindex(shape[:2])
        )
        if np.prod(shape[1:]) > _SHARED_VALUES:
            digest = hashlib.sha256(self.delays_s.tobytes() + nodes_km.tobytes()).hexdigest()[:12]
            times_s = mapped(self.tables.path.with_suffix(f".grid-{digest}.npy"), shape, lambda: rows)
        else:
            times_s = np.array(list(rows), dtype=np.float32).reshape(shape)
        return SearchGrid(nodes_km, spacing_km, times_s)

    @cached_property
    def cell_s(self) -> float:
        """The time that P takes to cross a cell of the search grid, at a typical speed."""
        distances_km = np.linalg.norm(self.grid.nodes_km - self.stations_km[0], axis=1)
        return self.grid.spacing_km * float(np.median(self.grid.times_s[P, 0] / distances_km))

    @cached_property
    def _nearest_p_s(self) -> NDArray[np.float32]:
        """For a sample of the nodes, the P times of the stations that would take part, earliest first."""
        every = max(self.grid.times_s[P].size // _SHARED_VALUES, 1)
        return np.sort(self.grid.times_s[P, :, ::every], axis=0)[:NEAREST_STATIONS].copy()

    @cached_property
    def coincidence_s(self) -> float:
        """How long after its first trigger an event's P has reached the stations that matter."""
        nearest = self._nearest_p_s[:_COINCIDENT_STATIONS]
        return self.tuning.coincidence_s or float(np.percentile(nearest[-1] - nearest[0], _USUAL_PERCENTILE))

    @cached_property
    def passing_s(self) -> float:
        """From an event's first P to its S at the last of the stations that matter."""
        nearest = self._nearest_p_s[:_COINCIDENT_STATIONS]
        vp_vs = float(np.median(np.divide(*self.model.speeds_km_s)))
        return max(float(np.percentile(vp_vs * nearest[-1] - nearest[0], _USUAL_PERCENTILE)), self.coincidence_s)

    @cached_property
    def crossing_s(self) -> float:
        """P's usual time from a station to the others that would share its events: the network's own scale."""
        stations = np.arange(len(self.sites))
        sampled_km = self.stations_km[:: max(len(stations) // _COINCIDENT_STATIONS, 1), None]
        times_s = np.sort(self.tables.time_s(P, stations, sampled_km), axis=1)
        return float(np.median(times_s[:, 1:_COINCIDENT_STATIONS]))

    def unit_s(self, rate_hz: float) -> float:
        """What stands for one second in the windows and bands of a channel.

        It is 1 s at 100 Hz on a network up to about 30 km across. A network a tenth the size, sampled ten times as
        fast, has a tenth of it.
        """
        shortest_s, longest_s = (samples / rate_hz for samples in _UNIT_SAMPLES)
        return min(max(self.crossing_s / _UNITS_IN_CROSSING, shortest_s), longest_s)

    def nearest(self, station: int, count: int) -> Ints:
        """The station itself first."""
        distances_km = np.linalg.norm(self.stations_km - self.stations_km[station], axis=1)
        distances_km[station] = -1
        return np.argsort(distances_km, kind="stable")[:count]
