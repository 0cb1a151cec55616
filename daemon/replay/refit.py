"""A stored event's waveforms fitted again, with a person's choices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

from ...pipeline.centroid.band import LEAD, Octave
from ...pipeline.centroid.bank import bank_for
from ...pipeline.centroid.search import Centroid, clear_band, find_centroid, octaves_for
from ...pipeline.centroid.windows import Hypocentre, Observed
from ...pipeline.earth.model import PHASE_NAMES, S
from ...pipeline.mechanism import NoMechanismError, Reading
from ...pipeline.network import Network
from ...pipeline.signal.filters import Band
from ...pipeline.signal.sensor_choice import assemble_all
from ...pipeline.source import factor_sd_log10
from ...stations.errors import InputError
from ...stations.records.archive import Archive
from ...stations.records.matched import matched_records
from ...stations.units import NS, to_ns
from ..events.message import EventMessage
from ..events.past_events import hypocentre_km
from ..store.waveform_files import waveform_path

_LEAST_STATIONS = 3  # so that two are left when one is withheld
_LONGEST_PERIOD_S = 200.0  # a flat earth serves no longer waves


@dataclass(frozen=True)
class Choices:
    band_hz: Band | None = None
    stations: Sequence[str] = ()
    omitted: Sequence[str] = ()
    depths_km: Sequence[float] = ()


def kept_archive(results: Path, message: EventMessage, given: Sequence[Path]) -> Archive:
    if given:
        return Archive(given)
    path = waveform_path(results if results.is_dir() else results.parent, message.id)
    if not path.exists():
        raise InputError(f"{path}: the event's waveforms are not kept. Name files that hold them with --waveforms.")
    return Archive([path])


def _named(network: Network, patterns: Sequence[str]) -> set[int]:
    named = set()
    for pattern in patterns:
        found = {
            number
            for number, site in enumerate(network.sites)
            if fnmatchcase(site.code, pattern) or fnmatchcase(site.station, pattern)
        }
        if not found:
            raise InputError(f"No station matches {pattern}. Write it like {network.sites[0].code}.")
        named |= found
    return named


def _hypocentre(network: Network, message: EventMessage) -> Hypocentre:
    origin, xyz_km = message.origin, hypocentre_km(network, message)
    arrivals_s = network.arrivals_s(xyz_km)
    for pick in message.picks:
        if pick.site in network.index:
            at = PHASE_NAMES.index(pick.phase), network.index[pick.site]
            arrivals_s[at] += pick.weight * ((pick.time_ns - origin.time_ns) / NS - arrivals_s[at])
    return Hypocentre(xyz_km, math.inf if origin.flags else origin.depth_error_km, 0.0, arrivals_s)


def _octaves(message: EventMessage, band_hz: Band | None) -> list[Octave]:
    if band_hz:
        if not 1 / _LONGEST_PERIOD_S <= band_hz[0] < band_hz[1]:
            raise InputError(f"--band needs the lower corner first, and no lower than {1 / _LONGEST_PERIOD_S:g} Hz.")
        return [Octave(band_hz)]
    if message.centroid:
        return [Octave.nearest(message.centroid.band_hz[1])]
    if message.magnitude is None:
        raise NoMechanismError(
            f"{message.id} has no magnitude, so its stations may lack responses. Give --band to try."
        )
    return list(octaves_for(message.magnitude.value))


def refit(
    network: Network, message: EventMessage, archive: Archive, choices: Choices
) -> tuple[Centroid, list[Reading]]:
    """The centroid, and the signs of P at the chosen stations."""
    picked = {network.index[pick.site] for pick in message.picks if pick.site in network.index}
    chosen = (_named(network, choices.stations) or picked) - _named(network, choices.omitted)
    hypocentre, octaves = _hypocentre(network, message), _octaves(message, choices.band_hz)
    zero_ns, longest = message.origin.time_ns, next(iter(octaves), Octave.numbered(0))
    lead_s, last_s = LEAD * longest.period_s, longest.end_s(hypocentre.arrivals_s[S].max()) + longest.period_s
    sites, records = matched_records(network.sites, archive, zero_ns - to_ns(lead_s), zero_ns + to_ns(last_s))
    grams = assemble_all(replace(network, sites=sites), records, zero_ns, hypocentre.arrivals_s)
    grams = {station: gram for station, gram in grams.items() if station in chosen}
    if len(octaves) == 1:
        observed: Observed | None = Observed.of(bank_for(network, octaves[0]), hypocentre, grams)
    else:
        observed = clear_band(network, hypocentre, grams, octaves)
    if observed is None:
        raise NoMechanismError(f"{message.id} has no band in which its waves are clear. Give --band to try one.")
    if len(observed.stations) < _LEAST_STATIONS:
        raise NoMechanismError(
            f"{len(observed.stations)} stations can be fitted in that band, where it takes {_LEAST_STATIONS}. "
            f"Each needs a response that covers it, records from {lead_s / 2:.3g} s before P, and to lie within "
            f"{observed.bank.reach_km:.3g} km. Give another --band, or longer records with --waveforms."
        )
    codes = {network.sites[station].code for station in chosen}
    signs = [each.for_inversion() for each in message.readings if each.phase == "P" and each.station in codes]
    return find_centroid(observed, factor_sd_log10(network), depths_km=choices.depths_km), signs
