"""Windows on P, on S with the Rayleigh wave, and on S with the Love wave; and the Green's functions for each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ...stations.metadata.responses import Response
from ...stations.units import Floats, Ints
from ..earth.model import P, S
from ..earth.wavefield.kernels import Complexes
from ..mechanism.greens.alignment import Shifts, shifted_windows
from ..mechanism.tensor import UNIT_TENSORS
from ..mechanism.waveforms.linear import Rows
from ..network import Network
from ..signal.seismogram import Seismogram, radial_transverse
from .band import LEAD, MOST_SHIFT, RINGING, Octave
from .bank import Bank

Kind = Literal["P", "ZR", "T"]

# In periods of the band's upper corner. All are judgements.
_STEP = 0.25  # over twice for each cycle of the highest frequency that is kept
_SHIFTS = np.linspace(-MOST_SHIFT, MOST_SHIFT, 37)  # in steps of 15 degrees or less
_BEFORE = 0.25  # an arrival, for the error of its time
_LEAST_LAG = 2.0  # from P to S. With less they are one window
_LEAST_WINDOW = 2.0  # the filter's delay, and one swing
_LEAST_LEAD = 2.5  # of record before P
_EDGE = 0.5  # of the taper at a window's end
_COMMON_SHIFT = 0.3  # the error of the centroid's time
_ROW_SHIFT = 0.03  # that of one arrival beside the others, where the model is right
_MODEL_ERROR = 0.05  # and the share of the travel time that is added to it
_MOST_ROW_SHIFT = 0.15  # so that half a cycle is over three errors away

_USUAL_MISFIT = 0.2  # a judgement of the share of a window's power that the model leaves
_CLEAR_POWER = 2.0  # times the noise's, which is measured on only a few cycles
_LEAST_RESPONSE = 0.05  # of the flat band, at the lower corner. A judgement: below it, errors in the response rule
_TOP_OF_RATE = 0.1  # the upper corner. Above it, a digital filter is unlike the analogue one of the Green's functions


@dataclass(frozen=True, eq=False)
class Hypocentre:
    xyz_km: Floats
    depth_error_km: float
    time_s: float
    arrivals_s: Floats  # expected, by phase and station


@dataclass(frozen=True, eq=False)
class Cut:
    """One row: Z and R, or T and nothing. A side that the station lacks is zero."""

    station: int
    kind: Kind
    start_s: float
    taper: Floats  # by side and step
    motion: Floats  # filtered, by side and sample
    gram: Seismogram
    noise2: float  # the noise's sum of squares over the window
    response: Response

    def windows(self, period_s: float, shifts: Floats) -> Floats:
        offsets_s = period_s * (shifts[:, None] + _STEP * np.arange(self.taper.shape[1]))
        place = (self.start_s - self.gram.start_s) * self.gram.rate_hz
        return np.asarray(shifted_windows(self.motion, place, offsets_s * self.gram.rate_hz) * self.taper)


def _bearings_deg(network: Network, xyz_km: Floats) -> tuple[Floats, Floats]:
    """By station: of the straight path at the source, and at the station."""
    offsets_km = network.stations_km - xyz_km
    return network.frame.true_azimuth_deg(xyz_km, offsets_km), network.frame.true_azimuth_deg(
        network.stations_km, offsets_km
    )


@lru_cache(maxsize=4096)  # a thousand sensors in a few bands
def suits(response: Response | None, rate_hz: float, octave: Octave) -> bool:
    if response is None or octave.band_hz[1] > _TOP_OF_RATE * rate_hz:
        return False
    return bool(response.shape(np.array(octave.band_hz)).min() >= _LEAST_RESPONSE)


def _spans_s(octave: Octave, origin_s: float, p_s: float, s_s: float) -> dict[Kind, tuple[float, float]]:
    period_s, end_s = octave.period_s, origin_s + octave.end_s(s_s - origin_s)
    p_start_s, s_start_s = p_s - _BEFORE * period_s, s_s - _BEFORE * period_s
    if s_s - p_s < _LEAST_LAG * period_s:
        return {"ZR": (p_start_s, end_s), "T": (p_start_s, end_s)}
    return {"P": (p_start_s, min(p_s + RINGING * period_s, s_s)), "ZR": (s_start_s, end_s), "T": (s_start_s, end_s)}


def _side_weights(noises2: Floats, signals2: Floats) -> Floats:
    """At long periods tilt makes a horizontal far noisier than the vertical, and it must not drown that."""
    variances = noises2 + _USUAL_MISFIT * np.maximum(signals2 - _CLEAR_POWER * noises2, 0).mean() + 1e-300
    return np.asarray(np.sqrt(variances[signals2 > 0].min(initial=np.inf) / variances).clip(0, 1))


def _station_cuts(
    gram: Seismogram, octave: Octave, origin_s: float, arrivals_s: Floats, bearing_deg: float
) -> list[Cut]:
    """A window stops where its sensor clips, and one that is then too short is set aside."""
    period_s, (p_s, s_s) = octave.period_s, arrivals_s.tolist()
    has_vertical = gram.has_vertical and gram.vertical_oriented and suits(gram.responses[0], gram.rate_hz, octave)
    has_sideways = gram.has_horizontals and gram.horizontals_oriented and suits(gram.responses[1], gram.rate_hz, octave)
    response = gram.responses[0 if has_vertical else 1]
    first, quiet = max(gram.index(p_s - LEAD * period_s), 0), gram.index(p_s - _BEFORE * period_s)
    if not (has_vertical or has_sideways) or response is None or p_s - gram.start_s < _LEAST_LEAD * period_s:
        return []
    motion = octave.filtered(gram.motion - gram.motion[:, :quiet].mean(axis=1, keepdims=True), gram.rate_hz)
    radial, transverse = radial_transverse(motion, bearing_deg) if has_sideways else 0 * motion[[0, 0]]
    in_plane, across = np.array([motion[0], radial]), np.array([transverse, 0 * transverse])
    last_s = min(gram.end_s, *gram.clipped_s) - MOST_SHIFT * period_s / 2
    cuts = []
    for kind, (start_s, end_s) in _spans_s(octave, origin_s, p_s, s_s).items():
        traces, sides = (across, [has_sideways, False]) if kind == "T" else (in_plane, [has_vertical, has_sideways])
        length = (min(end_s, last_s) - start_s) / period_s
        least = _LEAST_WINDOW + max(s_s - start_s, 0) / period_s * (kind != "P")
        if length >= least and any(sides):
            taper = np.outer(sides, ((length - np.arange(0, length, _STEP)) / _EDGE).clip(0, 1))
            noises2 = (traces[:, first:quiet] ** 2).mean(axis=1)
            signal2 = (traces[:, gram.index(start_s) : gram.index(start_s + length * period_s)] ** 2).mean(axis=1)
            taper *= _side_weights(noises2, signal2)[:, None]
            noise2 = float(noises2 @ (taper**2).sum(axis=1))
            cuts.append(Cut(gram.station, kind, start_s, taper, traces, gram, noise2, response))
    return cuts


@dataclass(frozen=True, eq=False)
class Observed:
    """An event's windows in one band."""

    bank: Bank
    hypocentre: Hypocentre
    cuts: Sequence[Cut]

    @classmethod
    def of(cls, bank: Bank, hypocentre: Hypocentre, grams: Mapping[int, Seismogram]) -> "Observed":
        network, cuts = bank.network, []
        _, bearings_deg = _bearings_deg(network, hypocentre.xyz_km)
        for station, gram in grams.items():
            distance_km = np.linalg.norm(network.stations_km[station] - hypocentre.xyz_km)
            if bank.sampling.nearest_km <= distance_km <= bank.reach_km:
                arrivals_s, bearing_deg = hypocentre.arrivals_s[:, station], bearings_deg[station]
                cuts += _station_cuts(gram.of(S), bank.octave, hypocentre.time_s, arrivals_s, bearing_deg)
        return cls(bank, hypocentre, cuts)

    @cached_property
    def stations(self) -> Ints:
        return np.unique([cut.station for cut in self.cuts]).astype(int)

    @property
    def step_s(self) -> float:
        return _STEP * self.bank.octave.period_s

    @cached_property
    def _numbers(self) -> Ints:
        """By row: its station's place in `stations`."""
        return np.searchsorted(self.stations, [cut.station for cut in self.cuts])

    @cached_property
    def _phases(self) -> Ints:
        return np.array([P if cut.kind == "P" else S for cut in self.cuts])

    @property
    def _expected_s(self) -> Floats:
        """By row: when its phase arrives."""
        return np.asarray(self.hypocentre.arrivals_s[self._phases, self.stations[self._numbers]])

    def _padded(self, windows: Sequence[Floats]) -> Floats:
        """As one array, with the rows before the sides."""
        padded = np.zeros((*windows[0].shape[:-2], len(windows), 2, max(each.shape[-1] for each in windows)))
        for row, window in enumerate(windows):
            padded[..., row, :, : window.shape[-1]] = window
        return padded

    def samples(self, shifts: Floats) -> Floats:
        return self._padded([cut.windows(self.bank.octave.period_s, shifts) for cut in self.cuts])

    def snrs(self) -> Floats:
        """By station: the rms of its clearest window over that of the noise."""
        powers = (self.samples(np.zeros(1))[0] ** 2).sum(axis=(1, 2))
        snrs = np.zeros(len(self.stations))
        np.maximum.at(snrs, self._numbers, np.sqrt(powers / [cut.noise2 + 1e-300 for cut in self.cuts]))
        return snrs

    @cached_property
    def distances_km(self) -> Floats:
        """By station, from the epicentre."""
        offsets_km = self.bank.network.stations_km[self.stations] - self.hypocentre.xyz_km
        return np.asarray(np.hypot(offsets_km[:, 0], offsets_km[:, 1]))

    @cached_property
    def azimuths_deg(self) -> Floats:
        return _bearings_deg(self.bank.network, self.hypocentre.xyz_km)[0][self.stations]

    @cached_property
    def _fixed(self) -> tuple[Floats, Floats, NDArray[np.float32], Complexes]:
        """What no trial depth changes: the samples, the tapers, the Bessel functions and each row's filter."""
        sampling = self.bank.sampling
        filters = {cut.response: cut.response.transfer(sampling.s) for cut in self.cuts}
        by_row = np.array([filters[cut.response] for cut in self.cuts]) * self.bank.octave.transfer(sampling.s)
        tapers = self._padded([cut.taper for cut in self.cuts])
        return self.samples(_SHIFTS), tapers, sampling.bessels(self.distances_km), by_row

    def _shapes(self, level: int, may_compute: bool) -> Floats:
        """Each window's Green's functions are moved so that their P or S comes when it is expected in the 3-D model."""
        bank, sampling, (_, tapers, bessels, filters) = self.bank, self.bank.sampling, self._fixed
        sensors_km = bank.sensors_km[self.stations]
        spectra = np.zeros((len(self.stations), 4, 6, len(sampling.s)), complex)  # Z, R, T and nothing
        layered_s = np.empty((2, len(self.stations)))
        for sensor_km in np.unique(sensors_km).tolist():
            at, packed = sensors_km == sensor_km, bank.kernels(sensor_km, may_compute)[level]
            spectra[at, :3] = sampling.spectra(packed, bessels[:, :, at], self.azimuths_deg[at])
            for phase in (P, S):
                layered_s[phase, at] = bank.layers.first_arrival_s(
                    phase, bank.sources_km[level], sensor_km, self.distances_km[at]
                )
        starts_s = (
            np.array([cut.start_s for cut in self.cuts]) - self._expected_s + layered_s[self._phases, self._numbers]
        )
        sides = np.array([(2, 3) if cut.kind == "T" else (0, 1) for cut in self.cuts])
        moved = (
            spectra[self._numbers[:, None], sides] * (filters * np.exp(np.outer(starts_s, sampling.s)))[:, None, None]
        )
        times_s = self.step_s * np.arange(tapers.shape[-1], dtype=float)
        traces = (moved.reshape(-1, len(sampling.s)) @ sampling.to_time(times_s)).real.reshape(*moved.shape[:-1], -1)
        return np.asarray(np.tensordot(UNIT_TENSORS, traces, axes=(1, 2)) * tapers)

    def rows(self, level: int, factor_error: float, may_compute: bool) -> Rows:
        """For a source at one of the bank's depths."""
        period_s, hypocentre = self.bank.octave.period_s, self.hypocentre
        travel_s = self._expected_s - hypocentre.time_s
        row_errors_s = np.minimum(period_s * _ROW_SHIFT + _MODEL_ERROR * travel_s, period_s * _MOST_ROW_SHIFT)
        # Waves so long that P and S are one arrival have one shift at a station. More would mimic dip-slip.
        is_parted = np.isin(self._numbers, self._numbers[self._phases == P])
        together = np.where(is_parted, np.eye(len(self.cuts)), self._numbers[:, None] == self._numbers)
        return Rows(
            samples=self._fixed[0],
            shapes=self._shapes(level, may_compute),
            noises2=np.array([cut.noise2 for cut in self.cuts]),
            stations=self._numbers,
            is_p=np.array([cut.kind == "P" for cut in self.cuts]),
            shifts=Shifts(period_s * _SHIFTS, period_s * _COMMON_SHIFT, row_errors_s, together.astype(float)),
            factor_error=factor_error,
        )
