"""The two steps of work, live or in a replay: a window's origins, then each event's mechanism.

Neither raises: a failure is an outcome like any other.
"""

import traceback
from collections.abc import Sequence

from ...pipeline.centroid.bank import NotComputedError
from ...pipeline.detect.window import Window
from ...pipeline.event import Event
from ...pipeline.examine import examine
from ...pipeline.network import Network
from ...pipeline.source import add_mechanism
from ...stations.records.archive import Span
from ...stations.records.mseed import Record
from ..spans import ALL_TIME, falls_within, lies_within
from .candidates import describe_candidate
from .describe import describe_detection
from .message import CandidateRecord, EventMessage, Status
from .part import Part
from .salvage import encodable, salvage


class Outcome(Part):
    """What one step gave for one event."""

    message: EventMessage
    failure: str | None = None  # for the log; the message then holds what is known in spite of it


class Origins(Part):
    """What the first step gave for a window, earliest first."""

    window_id: str
    outcomes: tuple[Outcome, ...] = ()
    candidates: tuple[CandidateRecord, ...] = ()
    left_to_short: tuple[CandidateRecord, ...] = ()  # events of the same window, which came ahead of it
    is_short: bool = False
    is_whole: bool = True  # false if the window may hold more than these
    is_scan: bool = False  # by the templates, of a stretch in which nothing need have happened
    failure: str | None = None  # of a scan


# Beside each outcome goes its event, for the next step. It is None where the origin failed.
Step = tuple[Origins, tuple[Event | None, ...]]


def _printable(text: str) -> str:
    """An error may quote a file name that is not UTF-8."""
    return text.encode(errors="replace").decode()


def _cause(error: Exception) -> str:
    first_line = str(error).partition("\n")[0]
    return _printable(f"{type(error).__name__}: {first_line}")


def failed(known: EventMessage, cause: str, trace: str = "") -> Outcome:
    """The event is published with what was known before the step that failed."""
    reason = _printable(f"processing failed: {cause}")
    content = known.as_json() | {"status": "final"}
    content.pop("awaits", None)
    if known.mechanism is None:
        content["no_mechanism_reason"] = reason
    message = EventMessage.model_validate(content)
    return Outcome(message=message, failure=_printable(f"{cause}\n{trace}".strip()))


def failed_window(network: Network, window: Window, cause: str, trace: str = "") -> Step:
    if window.claims is not None:  # nothing was seen, so there is nothing to publish
        failure = _printable(f"{cause}\n{trace}".strip())
        return Origins(window_id=window.window_id, is_whole=False, is_scan=True, failure=failure), ()
    outcome = failed(describe_detection(network, window, window.window_id), cause, trace)
    return Origins(window_id=window.window_id, outcomes=(outcome,), is_short=window.is_short, is_whole=False), (None,)


def _described(network: Network, event: Event, status: Status) -> Outcome:
    """Without the parts that cannot be encoded."""
    try:
        return Outcome(message=encodable(network, event, status))
    except Exception as error:
        message = salvage(network, event, status, f"processing failed: {_cause(error)}")
        return Outcome(message=message, failure=_printable(f"{_cause(error)}\n{traceback.format_exc()}"))


def _origin(network: Network, window: Window, event: Event) -> tuple[Outcome, Event | None]:
    try:
        # An unsound part does not end the work. The next step meets it again, and reports it.
        return Outcome(message=_described(network, event, "preliminary").message), event
    except Exception as error:
        known = describe_detection(network, window, event.event_id)
        return failed(known, _cause(error), traceback.format_exc()), None


def origin_step(network: Network, window: Window, wanted_ns: Span = ALL_TIME) -> Step:
    """Earthquakes outside `wanted_ns` are left to another chunk, or were done before a restart."""
    try:
        examined = examine(network, window)
        pairs = []
        for event in examined.events:
            location = event.origin.location
            if falls_within(network, window, event.time_ns(location.time_s), location.xyz_km, wanted_ns):
                pairs.append(_origin(network, window, event))
        candidates, left = (
            tuple(
                describe_candidate(network, window.window_id, candidate)
                for candidate in found
                if falls_within(network, window, candidate.time_ns, candidate.xyz_km, wanted_ns)
            )
            for found in (examined.candidates, examined.left_to_short)
        )
    except Exception as error:
        return failed_window(network, window, _cause(error), traceback.format_exc())
    outcomes, events = tuple(outcome for outcome, _ in pairs), tuple(event for _, event in pairs)
    is_whole = lies_within(window, wanted_ns) and all(events) and not window.is_short
    origins = Origins(
        window_id=window.window_id,
        outcomes=outcomes,
        candidates=candidates,
        left_to_short=left,
        is_short=window.is_short,
        is_whole=is_whole,
        is_scan=window.claims is not None,
    )
    return origins, events


def mechanism_step(
    network: Network,
    event: Event,
    known: EventMessage,
    long_records: Sequence[Record] | None = None,
    may_compute: bool = True,
) -> Outcome:
    """It is run again with `long_records` if its message awaits them. `known` is what stands if it fails."""
    try:
        return _described(network, add_mechanism(network, event, long_records, may_compute), "final")
    except NotComputedError:
        raise
    except Exception as error:
        return failed(known, _cause(error), traceback.format_exc())


def quick_mechanism_step(network: Network, event: Event, preliminary: EventMessage) -> Outcome | None:
    """None if it would have to wait for Green's functions."""
    try:
        return mechanism_step(network, event, preliminary, may_compute=False)
    except NotComputedError:
        return None
