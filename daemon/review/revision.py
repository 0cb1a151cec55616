"""From what a reviewer asks for to the event's next message."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from ...pipeline.earth.model import PHASE_NAMES
from ...pipeline.network import Network
from ...pipeline.review import GivenPick, picks_near, reviewed_event
from ...pipeline.source import add_mechanism
from ...stations.errors import InputError
from ...stations.records.archive import Archive
from ...stations.records.matched import matched_records
from ...stations.records.mseed import Record
from ...stations.units import NS, format_time
from ..events.describe import describe_unplaced
from ..events.message import CandidateRecord, EventMessage, EventType, Polarity, Review
from ..events.past_events import hypocentre_km
from ..events.salvage import encodable

_MOST_PICKS = 2000  # far more than an event has
_UNMOVED_S = 1e-4  # a tenth of the step in which times are written


class PickRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    station: str
    phase: Literal["P", "S"]
    time_s: float = Field(ge=-3600, le=3600)  # after the origin of the revision that is reviewed
    polarity: Polarity = None


class ReviewRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    password: str = Field(repr=False)
    reviewer: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=64)]
    revision: int = 0
    commit: bool = False
    event_type: EventType = "earthquake"
    picks: Annotated[tuple[PickRequest, ...], Field(max_length=_MOST_PICKS)] | None = None  # None leaves them alone


def _records(network: Network, path: Path) -> tuple[Network, list[Record]]:
    if not path.is_file():
        raise InputError("The waveforms of this event are not kept, so only its type can be changed.")
    archive = Archive([path])
    sites, records = matched_records(network.sites, archive, archive.spans_ns()[0][0], archive.spans_ns()[-1][1])
    return network if sites == tuple(network.sites) else replace(network, sites=sites), records


def _given(network: Network, old: EventMessage, picks: Sequence[PickRequest]) -> list[GivenPick]:
    """A pick is a person's if it is new, has moved, has another sign, or was theirs before."""
    before, given = {(pick.site, pick.phase): pick for pick in old.picks}, {}
    for pick in picks:
        if pick.station not in network.index or (pick.station, pick.phase) in given:
            raise InputError(f"{pick.station} {pick.phase} is of no station in use, or is given twice. Remove it.")
        was, error_s = before.get((pick.station, pick.phase)), None
        if was and not was.manual and was.polarity == pick.polarity:
            moved_s = abs((was.time_ns - old.origin.time_ns) / NS - pick.time_s)
            error_s = was.error_s if moved_s < _UNMOVED_S else None
        station, phase = network.index[pick.station], PHASE_NAMES.index(pick.phase)
        given[pick.station, pick.phase] = GivenPick(station, phase, pick.time_s, error_s, pick.polarity)
    return list(given.values())


def _worked(network: Network, old: EventMessage, records: Sequence[Record], picks: Sequence[GivenPick]) -> EventMessage:
    event = reviewed_event(network, old.id, records, old.origin.time_ns, hypocentre_km(network, old), picks)
    event = replace(event, origin=replace(event.origin, cluster=old.origin.cluster))
    return encodable(network, add_mechanism(network, event, records), "final")


def _signed(new: EventMessage, old: EventMessage, request: ReviewRequest, now_ns: int) -> EventMessage:
    review = Review(by=request.reviewer, time=format_time(now_ns), event_type=request.event_type)
    content = new.as_json() | {key: value for key, value in old.as_json().items() if key in ("detection", "window")}
    content.pop("awaits", None)
    status = "retracted" if request.event_type == "not existing" else "final"
    return EventMessage.model_validate(content | {"revision": request.revision + 1, "status": status, "review": review})


def revised(network: Network, old: EventMessage, path: Path, request: ReviewRequest, now_ns: int) -> EventMessage:
    new = old
    if request.picks is not None:
        network, records = _records(network, path)
        new = _worked(network, old, records, _given(network, old, request.picks))
    return _signed(new, old, request, now_ns)


def promoted(
    network: Network, candidate: CandidateRecord, path: Path, request: ReviewRequest, now_ns: int
) -> EventMessage:
    """If too little can be picked, it keeps the candidate's place, and a person can then add picks."""
    xyz_km = np.array([*network.frame.to_km(candidate.longitude, candidate.latitude), candidate.depth_km])
    rough = describe_unplaced(network, candidate.id, candidate.time_ns, xyz_km, (), "it has too few picks")
    rough = new = rough.model_copy(update={"window": candidate.window})
    with contextlib.suppress(InputError):
        network, records = _records(network, path)
        new = _worked(network, rough, records, picks_near(network, records, candidate.time_ns, xyz_km))
    return _signed(new, rough, request.model_copy(update={"revision": 0}), now_ns)
