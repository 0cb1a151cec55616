"""An event from a person's picks and signs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..stations.errors import InputError
from ..stations.records.mseed import Record
from ..stations.units import Floats
from .earth.model import PHASE_NAMES, P
from .event import Event, cut_excerpt, measured_event, seismograms
from .locate.hypocentre import Location, locate
from .locate.origin import Origin, can_locate, guided_picks
from .locate.pick import Pick, pick_onset
from .measure.swing import Sign
from .network import Network
from .signal.seismogram import Seismogram

# All are judgements. Times are in the network's units.
_ERROR = 0.015  # of a person's pick
_REACH = 0.1  # within which an onset is sought, only to learn its band and clarity
_SIGN_ERROR = 0.01
_FAINT_SNR = 2.0  # of a pick where no onset is found
_FAINT_BAND = (2.0, 12.0)


@dataclass(frozen=True)
class GivenPick:
    """One that no person has touched keeps its error, and its sign is read again."""

    station: int
    phase: int
    time_s: float
    error_s: float | None  # None if it is a person's
    polarity: int | None = None  # of a person's P


def _pick(given: GivenPick, gram: Seismogram) -> Pick:
    band_hz = _FAINT_BAND[0] / gram.unit_s, _FAINT_BAND[1] / gram.unit_s
    faint = Pick(given.station, given.phase, given.time_s, 0.0, _FAINT_SNR, band_hz)
    found = pick_onset(gram, given.phase, given.time_s, _REACH * gram.unit_s) or faint
    error_s = _ERROR * gram.unit_s if given.error_s is None else max(given.error_s, 0.5 / gram.rate_hz)
    return replace(found, time_s=given.time_s, error_s=error_s, is_reviewed=given.error_s is None)


def reviewed_event(
    network: Network, event_id: str, records: Sequence[Record], zero_ns: int, xyz_km: Floats, given: Sequence[GivenPick]
) -> Event:
    """Its origin was near `xyz_km`, at `zero_ns`. Every pick is kept, though one that misfits has little weight."""
    excerpt = cut_excerpt(network, records, zero_ns, xyz_km, 0.0)
    grams, picks = seismograms(network, excerpt), []
    for each in given:
        gram = grams[each.station].of(each.phase) if each.station in grams else None
        if gram is None or not gram.start_s < each.time_s < gram.end_s:
            name = f"{network.sites[each.station].code} {PHASE_NAMES[each.phase]}"
            raise InputError(f"{name} lies outside the kept records. Move that pick, or remove it.")
        picks.append(_pick(each, gram))
    if not can_locate(network, picks):
        raise InputError(f"An origin takes picks at {network.tuning.min_stations} stations, and four in all. Add more.")
    event = measured_event(network, event_id, excerpt, Origin(locate(network, picks), tuple(picks)), 1.0, len(picks))
    by_hand = {each.station: each.polarity for each in given if each.phase == P and each.error_s is None}
    signs = {station: sign for station, sign in event.signs.items() if station not in by_hand}
    signs |= {station: Sign(polarity, _SIGN_ERROR) for station, polarity in by_hand.items() if polarity}
    return replace(event, signs=signs)


def picks_near(network: Network, records: Sequence[Record], zero_ns: int, xyz_km: Floats) -> list[GivenPick]:
    """What the picker finds of a source that is only roughly placed, for a person to start from."""
    grams = seismograms(network, cut_excerpt(network, records, zero_ns, xyz_km, 0.0))
    covariance = np.diag([*[network.grid.spacing_km**2] * 3, network.cell_s**2])
    rough = Location(xyz_km, 0.0, covariance, np.zeros(1), np.ones(1))
    picks = guided_picks(network, rough, grams, {}) if grams else []
    return [GivenPick(pick.station, pick.phase, pick.time_s, pick.error_s) for pick in picks]
