"""What the routes draw on: the running daemon, or the results of a replay."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ...pipeline.network import Network
from ..events.part import Json
from ..store.event_index import EventIndex


@dataclass(frozen=True)
class Site:
    """Functions, because a reload replaces the network."""

    events: EventIndex
    folder: Path  # holds the kept waveforms
    network: Callable[[], Network]
    station_status: Callable[[], dict[str, Json]]
    problems: Callable[[], list[str]] | None = None  # of a running daemon
    early: Callable[[], list[Json]] = list  # its latest early messages, of earthquakes that have no event yet
    report: Callable[[], Path | None] = lambda: None  # of the learned field
    can_review: bool = False
