"""Choosing an event's band, and searching its centroid's depth."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...stations.units import Floats
from ..earth.model import S
from ..mechanism.result import MIN_STATIONS
from ..mechanism.waveforms.doubt import Trials
from ..mechanism.waveforms.history import SourceHistory, fit_history
from ..mechanism.waveforms.linear import solve
from ..network import Network
from ..signal.seismogram import Seismogram
from .band import Octave, corner_hz
from .bank import bank_for
from .windows import Hypocentre, Observed

# All are judgements, developed on the cases of docs/validation.md.
_FIRST_BAND_AT_MW = 4.3  # the lowest band that is worth trying rises by 1.55 octaves for each unit of Mw below this
_OCTAVES_PER_MW = 1.55
_CLEAR_SNR = 3.0  # of a station's clearest window
_MOST_NEEDED = 10  # clear stations: half of those with a pick, up to this
_DEPTH_ERRORS = 2.0  # of the hypocentre's, over which the centroid is sought
_TRIAL_DEPTHS = 8  # at first; then the best one's neighbours
_FACTOR_CYCLES = 10.0  # over so many, an unknown Q gives the P/S factor its whole doubt
_DELAYS = np.arange(-4, 9)  # of the source's history, in steps: from a period before the centroid time to two after


@dataclass(frozen=True, eq=False)
class Centroid:
    observed: Observed
    depths_km: Floats  # of the trials, below sea level
    trials: Trials

    @property
    def depth_km(self) -> float:
        return float(self.depths_km[self.trials.chosen])

    @property
    def xyz_km(self) -> Floats:
        return np.array([*self.observed.hypocentre.xyz_km[:2], self.depth_km])

    def moment_nm(self, tensor: Floats) -> float:
        return float(np.linalg.norm(self.trials.best.restricted(tensor).unknowns))

    @cached_property
    def history(self) -> SourceHistory:
        return fit_history(self.trials.best, self.observed.step_s, _DELAYS)


def octaves_for(mw: float) -> Iterator[Octave]:
    """Longest waves first, up to where the source is no longer a point in time."""
    number = max(round(_OCTAVES_PER_MW * (_FIRST_BAND_AT_MW - mw)), 0)
    while Octave.numbered(number).band_hz[1] < corner_hz(mw) / 2:
        yield Octave.numbered(number)
        number += 1


def clear_band(
    network: Network, hypocentre: Hypocentre, grams: Mapping[int, Seismogram], octaves: Sequence[Octave]
) -> Observed | None:
    """The first band in which enough stations stand above the noise."""
    needed = max(min(len(grams) // 2, _MOST_NEEDED), MIN_STATIONS)
    distances_km = np.linalg.norm(network.stations_km[list(grams)] - hypocentre.xyz_km, axis=1)
    for octave in octaves:
        bank = bank_for(network, octave)
        if np.count_nonzero(distances_km <= bank.reach_km) < needed:
            return None
        observed = Observed.of(bank, hypocentre, grams)
        if len(observed.stations) >= needed and np.count_nonzero(observed.snrs() >= _CLEAR_SNR) >= needed:
            return observed
    return None


def _factor_error(observed: Observed, factor_sd_log10: float) -> float:
    hypocentre = observed.hypocentre
    travel_s = float(np.median(hypocentre.arrivals_s[S, observed.stations])) - hypocentre.time_s
    return math.log(10) * factor_sd_log10 * min(travel_s / observed.bank.octave.period_s / _FACTOR_CYCLES, 1)


def find_centroid(
    observed: Observed, factor_sd_log10: float, may_compute: bool = True, depths_km: Sequence[float] = ()
) -> Centroid:
    """At the levels nearest to the given depths, or else about the hypocentre's."""
    bank, hypocentre = observed.bank, observed.hypocentre
    levels_km, factor_error = bank.surface_km + bank.sources_km, _factor_error(observed, factor_sd_log10)
    offsets_km = np.abs(levels_km - hypocentre.xyz_km[2])
    error_km = max(hypocentre.depth_error_km, offsets_km.min())
    log_priors = -((offsets_km / (error_km + 1e-9)) ** 2) / 2
    allowed = np.flatnonzero(offsets_km <= max(_DEPTH_ERRORS * hypocentre.depth_error_km, offsets_km.min()))
    stride = math.ceil(len(allowed) / _TRIAL_DEPTHS)
    levels = allowed[stride // 2 :: stride].tolist()
    if depths_km:
        levels, stride = sorted({int(np.abs(levels_km - depth_km).argmin()) for depth_km in depths_km}), 1
        log_priors[:] = 0
    solutions = {level: solve(observed.rows(level, factor_error, may_compute)) for level in levels}
    coarse = levels[Trials(list(solutions.values()), log_priors[levels]).chosen]
    for level in {coarse - stride // 2, coarse + stride // 2} & set(allowed.tolist()) - solutions.keys():
        solutions[level] = solve(observed.rows(level, factor_error, may_compute))
    levels = sorted(solutions)
    return Centroid(observed, levels_km[levels], Trials([solutions[level] for level in levels], log_priors[levels]))
