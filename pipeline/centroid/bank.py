"""A network's Green's functions for one band: for every source depth, kept on disk beside its travel times."""

import hashlib
import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from ...stations.units import Floats
from ..earth.cache import mapped
from ..earth.model import P, S, density_kg_m3
from ..earth.wavefield.integration import Packed, Sampling
from ..earth.wavefield.kernels import KERNELS
from ..earth.wavefield.layers import Layers
from ..network import Network, local_aperture_km
from .band import Octave

log = logging.getLogger(__name__)

_FORMAT_VERSION = 1
# All sizes are judgements. Finer ones cost time at the first event of a band, and disk.
_LEVELS_IN_WAVELENGTH = 8  # of S at the band's upper corner
_LEAST_LEVELS = 30  # over the search volume's depth, however long the waves
_LEVEL_SHARE = 0.05  # of the depth: the nearest level then turns a ray by under a degree
_DEEP_SHARE = 0.15  # the same below the search volume, where no source lies
_MOST_SENSOR_LEVELS = 3  # below the surface
_NEAREST_SHARE = 0.05  # of the network's width: a source nearer than this to a sensor would need many more wavenumbers
_QS_PER_KM_S = 50.0  # where no Q is given: Qs = 50 Vs, and Qp twice that (Graves & Pitarka 2010)
_PROGRESS_S = 2.0


class NotComputedError(Exception):
    """The Green's functions are not in the cache, and the caller may not wait for them."""


def _speeds_km_s(network: Network, depths_km: Floats) -> tuple[Floats, Floats]:
    """Vp and Vs from the mean slowness under the stations, at depths below sea level."""
    longitudes, latitudes = network.frame.to_degrees(*network.stations_km[:, :2].T)
    vp, vs = (1 / (1 / network.model.columns(phase, longitudes, latitudes, depths_km)).mean(axis=0) for phase in (P, S))
    return vp, vs


@dataclass(frozen=True, eq=False)
class Bank:
    """Its depths are below a flat surface, at the height of the middle station's ground."""

    network: Network
    octave: Octave

    @cached_property
    def _burials_km(self) -> Floats:
        return np.array([max(site.depth_m, 0) / 1e3 for site in self.network.sites])

    @cached_property
    def surface_km(self) -> float:
        """Below sea level."""
        return float(np.median(self.network.stations_km[:, 2] - self._burials_km))

    def _wavelength_km(self, depth_km: float) -> float:
        return float(_speeds_km_s(self.network, np.array([self.surface_km + depth_km]))[1][0]) * self.octave.period_s

    @cached_property
    def reach_km(self) -> float:
        """Farther stations are too many wavelengths away, or lie beyond the network."""
        width_km = local_aperture_km(self.network.stations_km)
        return min(self.octave.reach_km(self.network), max(2 * width_km, self.network.volume.size_km[2]))

    @cached_property
    def sources_km(self) -> Floats:
        deepest_km = min(self.network.volume.high_km[2] - self.surface_km, self.reach_km)
        depths_km = [0.0]
        while depths_km[-1] < deepest_km:
            finest_km = min(self._wavelength_km(depths_km[-1]) / _LEVELS_IN_WAVELENGTH, deepest_km / _LEAST_LEVELS)
            depths_km.append(depths_km[-1] + max(finest_km, _LEVEL_SHARE * depths_km[-1]))
        return np.array(depths_km[1:])

    @cached_property
    def sensors_km(self) -> Floats:
        """By station. Their depths are rounded to a few levels, since each level takes a file of its own."""
        step_km = max(self._wavelength_km(0) / _LEVELS_IN_WAVELENGTH, self._burials_km.max() / _MOST_SENSOR_LEVELS)
        return np.asarray(np.round(self._burials_km / step_km) * step_km)

    @cached_property
    def layers(self) -> Layers:
        """They keep the model's own steps. Below its last node, or beyond the waves' reach, is a half-space."""
        network, tuning = self.network, self.network.tuning
        nodes_km = network.model.depth_km - self.surface_km
        tops_km = [0.0, *self.sources_km]
        while tops_km[-1] < min(nodes_km[-1], self.reach_km):
            tops_km.append(tops_km[-1] * (1 + _DEEP_SHARE))
        steps_km = nodes_km[1:][np.diff(nodes_km) == 0]
        all_km = np.union1d(tops_km, steps_km[(steps_km > 0) & (steps_km < tops_km[-1])])
        vp, vs = _speeds_km_s(network, self.surface_km + all_km + np.diff(all_km, append=all_km[-1]) / 2)
        densities = [tuning.density_kg_m3 or density_kg_m3(speed) for speed in vp]
        return Layers.of(all_km, vp, vs, densities, tuning.qp or 2 * _QS_PER_KM_S * vs, tuning.qs or _QS_PER_KM_S * vs)

    @cached_property
    def sampling(self) -> Sampling:
        far_km = np.array([self.reach_km])
        ends_km = self.sources_km[[0, -1]]
        s_s = max(float(self.layers.first_arrival_s(S, depth_km, 0, far_km)[0]) for depth_km in ends_km)
        nearest_km = _NEAREST_SHARE * min(local_aperture_km(self.network.stations_km), 2 * self.reach_km)
        distances_km = nearest_km, self.reach_km
        return Sampling.for_layers(self.layers, ends_km[0], self.octave.end_s(s_s), self.octave.top_hz, distances_km)

    def _path(self, sensor_km: float) -> Path:
        content = repr((self.sampling, sensor_km)).encode() + np.array(self.layers.columns()).tobytes()
        digest = hashlib.sha256(content + self.sources_km.tobytes()).hexdigest()[:12]
        return self.network.tables.path.with_suffix(f".greens-v{_FORMAT_VERSION}-{digest}.npy")

    def _computed(self, sensor_km: float) -> Iterator[Packed]:
        what, path = f"Green's functions up to {self.octave.band_hz[1]:g} Hz", self._path(sensor_km)
        log.info("Computing %s (once; they are kept in %s).", what, path.parent)
        whole = np.empty((len(self.sources_km), KERNELS, 2, self.sampling.is_used.sum()), np.float32)
        done, told_at = 0, time.monotonic()
        for part in self.sampling.packed_parts(self.layers, self.sources_km, sensor_km):
            whole[..., done : done + part.shape[-1]] = part
            done += part.shape[-1]
            if time.monotonic() > told_at + _PROGRESS_S:
                log.info("%s: %d %%.", what, 100 * done // whole.shape[-1])
                told_at = time.monotonic()
        return iter(whole)

    @cached_property
    def _mapped(self) -> dict[float, Packed]:
        return {}

    def kernels(self, sensor_km: float, may_compute: bool) -> Packed:
        """By source depth."""
        if sensor_km not in self._mapped:
            path = self._path(sensor_km)
            if not may_compute and not path.exists():
                raise NotComputedError
            shape = (len(self.sources_km), KERNELS, 2, int(self.sampling.is_used.sum()))
            self._mapped[sensor_km] = mapped(path, shape, lambda: self._computed(sensor_km))
        return self._mapped[sensor_km]


@lru_cache(maxsize=8)  # more bands than one network uses
def bank_for(network: Network, octave: Octave) -> Bank:
    return Bank(network, octave)
