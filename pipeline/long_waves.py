"""An event's whole waveforms: which records they need, and what they add to its source and size."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..stations.records.mseed import Record
from ..stations.units import NS
from .centroid.band import LEAD, MOST_SHIFT, Octave, corner_hz
from .centroid.search import Centroid, clear_band, find_centroid, octaves_for
from .centroid.verdict import judge
from .centroid.windows import Hypocentre, suits
from .earth.model import S
from .event import Event, seismograms
from .measure.magnitude import Magnitude, estimate_magnitude
from .measure.shaking import measure_shaking
from .mechanism.result import MIN_STATIONS
from .network import Network
from .signal.seismogram import Seismogram
from .signal.sensor_choice import assemble_all

# All are judgements.
_LONG_FROM_MW = 2.5  # below this, waves too long for an excerpt seldom rise above the microseism
_EXCERPT_PERIOD = 0.8  # in the network's units: the longest upper corner whose windows an excerpt holds
_LENGTHENINGS = 2
_WINDOW_CORNERS = 5.0  # a spectrum shows its plateau if its window is this many periods of the corner


def _octaves(network: Network, event: Event) -> list[Octave]:
    """Those that suit its size, and enough of the sensors that picked it."""
    if event.magnitude is None or not network.tuning.fits_waveforms:
        return []
    sensors = event.responses
    return [
        octave
        for octave in octaves_for(event.magnitude.mw)
        if sum(suits(response, rate_hz, octave) for response, rate_hz in sensors) >= MIN_STATIONS
    ]


def _fits_excerpt(network: Network, event: Event, octave: Octave) -> bool:
    unit_s = network.unit_s(float(np.median([rate_hz for _, rate_hz in event.responses])))
    return octave.period_s <= _EXCERPT_PERIOD * unit_s


def long_span_ns(network: Network, event: Event) -> tuple[int, int] | None:
    """The time that it needs the records of, which covers its excerpt. None if the excerpt will do."""
    if event.magnitude is None or event.magnitude.mw < _LONG_FROM_MW:
        return None
    octaves = _octaves(network, event)
    if not octaves or _fits_excerpt(network, event, octaves[0]):
        return None
    longest, records, location = octaves[0], event.excerpt.records, event.origin.location
    last_s = longest.end_s(float(network.arrivals_s(location.xyz_km)[S, list(event.rays)].max()))
    start_ns = event.time_ns(location.time_s - LEAD * longest.period_s)
    end_ns = event.time_ns(location.time_s + last_s + MOST_SHIFT * longest.period_s)
    return min(start_ns, *(record.start_ns for record in records)), max(end_ns, *(record.end_ns for record in records))


def long_stations(network: Network, event: Event) -> frozenset[int]:
    return frozenset(network.index[record.stream.site] for record in event.excerpt.records)


def cut_to(records: Sequence[Record], span_ns: tuple[int, int]) -> list[Record]:
    """The same samples, however a buffer or an archive gave them."""
    parts = []
    for record in records:
        first, stop = (max(round((time_ns - record.start_ns) / NS * record.rate_hz), 0) for time_ns in span_ns)
        if first < min(stop, len(record.samples)):
            parts.append(record.part(first, stop))
    return parts


def _hypocentre(network: Network, event: Event) -> Hypocentre:
    """An arrival is expected at its pick as far as that is trusted, and else where the 3-D model puts it."""
    location = event.origin.location
    arrivals_s = location.time_s + network.arrivals_s(location.xyz_km)
    for pick, residual_s, weight in zip(event.origin.picks, location.residuals_s, location.weights, strict=True):
        arrivals_s[pick.phase, pick.station] += weight * residual_s
    depth_error_km = math.inf if event.flags else math.sqrt(location.covariance[2, 2])
    return Hypocentre(location.xyz_km, depth_error_km, location.time_s, arrivals_s)


def _magnitude(spectral: Magnitude, centroid: Centroid) -> Magnitude | None:
    """The waveforms' moment, where the spectra's window is too short to show their plateau."""
    solved = centroid.trials.best
    spread_log10 = float(np.log10(solved.gains[solved.weights > 0]).std())
    found = Magnitude(centroid.trials.moment_nm, spread_log10 / 1.5, len(centroid.observed.stations))
    if spectral.window_s * corner_hz(max(spectral.mw, found.mw)) >= _WINDOW_CORNERS:
        return None
    return replace(found, method="waveforms")


def _with_long_spectra(network: Network, event: Event, grams: Mapping[int, Seismogram]) -> Magnitude | None:
    """The spectra again, in windows as long as the event's size asks for. Each try may show it to be larger still."""
    found = event.magnitude
    origin = replace(event.origin, picks=tuple(pick for pick in event.origin.picks if pick.station in grams))
    for _ in range(_LENGTHENINGS):
        if found is None or found.window_s * corner_hz(found.mw) >= _WINDOW_CORNERS:
            break
        longer = estimate_magnitude(network, origin, grams, event.rays, 2 * _WINDOW_CORNERS / corner_hz(found.mw))
        if longer is None or longer.window_s <= found.window_s:
            break
        found = replace(longer, method="long_spectra")
    return found


def with_long_waves(
    network: Network, event: Event, factor_sd_log10: float, long_records: Sequence[Record] | None, may_compute: bool
) -> Event:
    """The event as it was, if no band has its waves above the noise."""
    octaves, span_ns = _octaves(network, event), long_span_ns(network, event)
    if not octaves or event.magnitude is None:
        return event
    grams: Mapping[int, Seismogram]
    spectral = event.magnitude
    if span_ns and long_records:
        grams = assemble_all(network, long_records, event.excerpt.zero_ns, event.excerpt.arrivals_s)
        location = event.origin.location
        shaking = measure_shaking(network, location.xyz_km, location.time_s, grams)
        event = replace(event, magnitude=_with_long_spectra(network, event, grams), shaking=shaking)
    else:
        grams = seismograms(network, event.excerpt)
        octaves = [octave for octave in octaves if _fits_excerpt(network, event, octave)]
    picked = {station: gram for station, gram in grams.items() if station in event.rays}
    observed = clear_band(network, _hypocentre(network, event), picked, octaves)
    if observed is None:
        return event
    centroid, own = find_centroid(observed, factor_sd_log10, may_compute), event.mechanism
    signs = [each.reading for each in event.measurements if each.is_inverted and each.reading.phase == "P"]
    waves, found = judge(centroid, signs, own)
    if waves.role == "aside":
        return replace(event, long_waves=waves, other_mechanisms=(*event.other_mechanisms, found))
    others = (own, *event.other_mechanisms) if own else ()
    event = replace(event, long_waves=waves, magnitude=_magnitude(spectral, centroid) or event.magnitude)
    return replace(event, mechanism=found, other_mechanisms=others, no_mechanism_reason="")
