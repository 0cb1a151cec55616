"""Stored events turned back into what learning works on."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...pipeline.corrections import Corrections
from ...pipeline.earth.model import PHASE_NAMES, P
from ...pipeline.learn.evidence import PastEvent
from ...pipeline.learn.swings import Swings
from ...pipeline.locate.pick import Pick
from ...pipeline.network import Network
from ...stations.errors import InputError
from ...stations.units import NS, Floats
from .describe import provenance
from .message import Headline
from .reader import StoredEvent

log = logging.getLogger(__name__)

LEAST_PICKS = 5  # one more than a hypocentre's four unknowns


def trusted_tensor(event: Headline) -> Floats | None:
    """A tensor that is good enough to judge a station by."""
    if event.mechanism is None or event.mechanism.quality == "D":
        return None
    return event.mechanism.tensor_ned.vector()


def hypocentre_km(network: Network, event: Headline) -> Floats:
    origin = event.origin
    return np.array([*network.frame.to_km(origin.longitude, origin.latitude), origin.depth_km])


def past_event(network: Network, stored: StoredEvent, with_readings: bool) -> PastEvent:
    head, index = stored.headline(), network.index
    time_ns, xyz_km = head.origin.time_ns, hypocentre_km(network, head)
    picks = [pick for pick in stored.picks() if pick.site in index]
    readings = stored.readings() if with_readings else ()
    p_times_s = network.tables.time_s(P, np.arange(len(index)), xyz_km)
    return PastEvent(
        head.id,
        time_ns,
        xyz_km,
        tuple(
            Pick(
                index[p.site],
                PHASE_NAMES.index(p.phase),
                (p.time_ns - time_ns) / NS,
                p.error_s,
                p.snr,
                is_reviewed=bool(p.manual),
            )
            for p in picks
        ),
        tuple(reading.for_inversion() for reading in readings if reading.station in index),
        dict(zip(index, p_times_s.tolist(), strict=True)),
        {pick.site: pick.motion_turn_deg for pick in picks if pick.motion_turn_deg is not None},
        trusted_tensor(head),
        head.magnitude.value if head.magnitude else None,
        {
            pick.site: pick.arrival_azimuth_deg
            for pick in picks
            if pick.phase == "P" and pick.arrival_azimuth_deg is not None
        },
    )


def recorded_swings(network: Network, stored: StoredEvent) -> Swings | None:
    """None for an event from before sizes were kept."""
    measured = stored.measured()
    measuring, readings = measured.measuring, (*stored.readings(), *measured.spare_readings)
    recorded = [reading.as_recorded() for reading in readings if reading.station in network.index]
    if measuring is None or not any(reading.amplitude for reading in recorded):
        return None
    # S's ray, where it was picked, stands in for P's.
    picks = sorted(stored.picks(), key=lambda pick: pick.phase)
    axes_deg = {pick.site: pick.arrival_azimuth_deg for pick in picks if pick.arrival_azimuth_deg is not None}
    return Swings.of(network, recorded, axes_deg, measuring.band_hz[1])


def _without_learned_sizes(event: PastEvent, stored: StoredEvent) -> PastEvent:
    """Learned paths have taken the P/S factors out of them, so they would show a factor of 1."""
    measuring = stored.measured().measuring
    if measuring and measuring.learned_paths:
        return replace(event, readings=tuple(replace(reading, amplitude=None) for reading in event.readings))
    return event


def _by_corrections(stored: Sequence[StoredEvent]) -> dict[str | None, list[StoredEvent]]:
    """The events with no flag, by the digest of the corrections that they were made with."""
    groups: dict[str | None, list[StoredEvent]] = {}
    for event in stored:
        head = event.headline()
        if not head.origin.flags:
            groups.setdefault(head.provenance.corrections, []).append(event)
    return groups


def past_events(
    network: Network, path: Path, stored: Sequence[StoredEvent], with_readings: bool
) -> tuple[Network, list[PastEvent]]:
    """The well-located events, and the network with the corrections that they were made with: its own, or none."""
    groups = _by_corrections(stored)
    usable, uncorrected = groups.get(provenance(network).corrections, []), groups.get(None, [])
    if len(uncorrected) > len(usable):
        network, usable = replace(network, corrections=Corrections()), uncorrected
    if groups and not usable:
        raise InputError(
            f"{path}: its events were made with other corrections than the configuration's. Replay them first."
        )
    left_out = sum(map(len, groups.values())) - len(usable)
    if left_out:
        log.warning("%d events were made with other corrections than the rest, and are left out.", left_out)
    converted = (past_event(network, event, with_readings) for event in usable)
    if with_readings:
        converted = (_without_learned_sizes(*pair) for pair in zip(converted, usable, strict=True))
    events = [event for event in converted if len(event.picks) >= LEAST_PICKS]
    if usable and not events:
        raise InputError(
            f"{path}: its picks are not from the configuration's stations. Give the matching configuration."
        )
    return network, events
