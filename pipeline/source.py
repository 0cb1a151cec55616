"""From an event's records to its source, by each method that its field allows. The best supported is the answer."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..stations.records.mseed import Record
from ..stations.units import Floats, to_ns
from .event import Event, seismograms
from .learned import Library, Sketch
from .learned_sources import Greens
from .locate.relative import is_itself
from .long_waves import long_span_ns, with_long_waves
from .measure.amplitudes import Measurement, measure
from .measure.paths import through_paths
from .measure.swing import LEAST_SURE_SIGNS, SURE_ERROR
from .mechanism.greens.inversion import invert_mixture
from .mechanism.greens.mixture import Mixture, cut_windows, find_mixture
from .mechanism.greens.time_function import TimeFunction, deconvolve
from .mechanism.inversion import GUESSED_FACTOR_SD_LOG10, KNOWN_FACTOR_SD_LOG10, UNKNOWN_FACTOR_SD_LOG10, invert
from .mechanism.likelihood import USUAL_PATH_ERROR
from .mechanism.paths.inversion import KnownPaths, invert_sizes
from .mechanism.readings import Reading
from .mechanism.resolution import gap_at_deg
from .mechanism.result import Mechanism, NoMechanismError
from .mechanism.tensor import angle_deg
from .network import Network
from .signal.correlation import cut_sketch
from .signal.seismogram import Seismogram

_SMALLER_BY_MW = 0.8  # a judgement: the neighbour's pulse is then under half as long
_NEIGHBOURS_TRIED = 6  # the nearest; a judgement


@dataclass(frozen=True, eq=False)
class Recorded:
    """An event's waveforms as its field's clusters are compared with them."""

    library: Library
    sketch: Sketch
    arrivals_s: Floats  # predicted, by phase and station

    @classmethod
    def of(cls, library: Library, grams: Mapping[int, Seismogram], zero_ns: int, arrivals_s: Floats) -> "Recorded":
        return cls(library, cut_sketch(library.recipe, grams, zero_ns, arrivals_s, {}), arrivals_s)

    def mixture(self, greens: Greens) -> Mixture | None:
        return find_mixture(greens, cut_windows(self.library.recipe, self.sketch, self.arrivals_s))


def factor_sd_log10(network: Network) -> float:
    """The doubt in the factor common to all P/S ratios. A calibration narrows it, and a given Q a little."""
    factor = network.corrections.factor
    if factor is not None:
        return max(KNOWN_FACTOR_SD_LOG10, factor.error_log10)
    if network.tuning.qp is not None:
        return GUESSED_FACTOR_SD_LOG10
    return UNKNOWN_FACTOR_SD_LOG10


def _measured(network: Network, event: Event) -> tuple[Event, KnownPaths | None]:
    grams, paths = seismograms(network, event.excerpt), network.learned.paths
    measurements, band_hz = measure(network, event.origin, grams, event.rays, event.signs)
    path_error = network.corrections.path_error or USUAL_PATH_ERROR
    event = replace(event, band_hz=band_hz, factor_sd_log10=factor_sd_log10(network), path_error=path_error)
    recorded = [measurement.recorded for measurement in measurements]
    if paths is None or not recorded:
        return replace(event, measurements=tuple(measurements)), None
    readings, known = through_paths(network, paths, event.origin.location.xyz_km, band_hz[1], event.rays, recorded)
    by_phase = {(reading.station, reading.phase): reading for reading in readings}
    corrected = tuple(
        Measurement(by_phase[key], each.swing, each.recorded)
        for each in measurements
        if (key := (each.reading.station, each.reading.phase)) in by_phase
    )
    doubt_log10 = round(max(known.p_s_error_log10, KNOWN_FACTOR_SD_LOG10), 3)
    return replace(event, measurements=corrected, factor_sd_log10=doubt_log10, has_learned_paths=True), known


def _by_first_swings(event: Event, readings: Sequence[Reading], known: KnownPaths | None) -> Mechanism:
    sure = sum(reading.sign_error <= SURE_ERROR for reading in readings)
    if sure < LEAST_SURE_SIGNS:
        raise NoMechanismError(f"too weak: it has {sure} of the {LEAST_SURE_SIGNS} clear first motions needed")
    if known:
        return invert_sizes(readings, known)
    return invert(readings, factor_sd_log10=event.factor_sd_log10, path_error=event.path_error)


def _by_cluster(
    network: Network, event: Event, recorded: Recorded, greens: Greens, readings: Sequence[Reading], known: KnownPaths
) -> Mechanism:
    mixture = recorded.mixture(greens)
    if mixture is None:
        raise NoMechanismError("it shares no station with its cluster")
    gap_deg = gap_at_deg(network, np.unique(greens.stations[mixture.rows]), event.origin.location.xyz_km)
    return invert_mixture(greens, mixture, readings, gap_deg, known)


def _time_function(network: Network, event: Event, recorded: Recorded) -> TimeFunction | None:
    """By the small neighbour that explains most."""
    library, location = recorded.library, event.origin.location
    if event.magnitude is None:
        return None
    most_mw, origin_ns = event.magnitude.mw - _SMALLER_BY_MW, event.excerpt.zero_ns + to_ns(location.time_s)
    members = [member for member in library.members if member.cluster == event.origin.cluster]
    small = [m for m in members if m.mw is not None and m.mw <= most_mw and not is_itself(library, m, origin_ns)]
    small.sort(key=lambda member: math.dist(member.xyz_km, location.xyz_km))
    found = [
        deconvolve(library.recipe, recorded.sketch, recorded.arrivals_s, m, m.time_s + network.arrivals_s(m.xyz_km))
        for m in small[:_NEIGHBOURS_TRIED]
    ]
    return max(filter(None, found), key=lambda function: function.variance_reduction, default=None)


def best_first(found: Sequence[Mechanism]) -> list[Mechanism]:
    """The narrowest, unless it contradicts the first, which rests on the event's own first swings."""
    own = found[0]

    def doubt(mechanism: Mechanism) -> tuple[bool, str, float]:
        is_apart = angle_deg(mechanism.tensor, own.tensor) > math.hypot(mechanism.uncertainty_deg, own.uncertainty_deg)
        return bool(is_apart), mechanism.quality, mechanism.uncertainty_deg

    return sorted(found, key=doubt)


def by_own_records(network: Network, event: Event) -> Event:
    """From its first swings, and from its cluster's waveforms."""
    if event.flags:
        return replace(event, no_mechanism_reason=f"the hypocentre is too poorly held: {', '.join(event.flags)}")
    event, known = _measured(network, event)
    readings = [m.reading for m in event.measurements if m.is_inverted]
    found, reasons = [], []
    try:
        found.append(_by_first_swings(event, readings, known))
    except NoMechanismError as error:
        reasons.append(str(error))
    library, location = network.learned.library, event.origin.location
    cluster = event.origin.cluster
    if library and cluster:
        arrivals_s = location.time_s + network.arrivals_s(location.xyz_km)
        recorded = Recorded.of(library, seismograms(network, event.excerpt), event.excerpt.zero_ns, arrivals_s)
        event = replace(event, time_function=_time_function(network, event, recorded))
        greens = network.learned.greens.get(cluster)
        if greens and known:
            try:
                found.append(_by_cluster(network, event, recorded, greens, readings, known))
            except NoMechanismError as error:
                reasons.append(str(error))
    if not found:
        return replace(event, no_mechanism_reason="; ".join(reasons))
    best, *others = best_first(found)
    return replace(event, mechanism=best, other_mechanisms=tuple(others), no_mechanism_reason="")


def add_mechanism(
    network: Network, event: Event, long_records: Sequence[Record] | None = None, may_compute: bool = True
) -> Event:
    """Without `long_records`, an event that needs them is marked as awaiting them.

    Raises `NotComputedError` if Green's functions would have to be computed, and `may_compute` is false.
    """
    event = by_own_records(network, event)
    if long_records is None and long_span_ns(network, event):
        return replace(event, awaits_long_waves=True)
    return with_long_waves(network, event, factor_sd_log10(network), long_records, may_compute)
