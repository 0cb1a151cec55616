"""Events in the formats of other tools. Each writer yields its text in parts, so a long catalogue is never held."""

import csv
import io
import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, fields
from typing import Any

from ...pipeline.mechanism.readings import Reading
from ...pipeline.mechanism.tensor import COMPONENTS
from ..events.mechanism import EventMechanism
from ..events.message import EventMessage, Headline
from ..events.part import Json
from .quakeml import quakeml_parts, tensor_use

FDSN_HEAD = (
    "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|"
    "MagType|Magnitude|MagAuthor|EventLocationName\n"
)
_ORIGIN_COLUMNS = (
    *("time", "latitude", "longitude", "depth_km", "horizontal_error_km", "depth_error_km"),
    *("rms_s", "gap_deg", "stations"),
)
_MECHANISM_COLUMNS = (
    *("source_type", "quality", "uncertainty_deg", "epsilon", "k", "k_low", "k_high", "strike", "dip", "rake"),
    *(f"{name}_ned" for name in COMPONENTS),
    "scalar_moment_nm",
)
_LATER_COLUMNS = (
    "probability",
    "cluster",
    "found_by",
    "ml",
    "pgv_m_s",
    "pga_m_s2",
    "clipped",
    "event_type",
    "reviewer",
)
_COLUMNS = ("id", "status", *_ORIGIN_COLUMNS, "flags", "mw", *_MECHANISM_COLUMNS, *_LATER_COLUMNS)
_DYNE_CM = 1e7  # in one newton metre
_NOMINAL_MOMENT_NM = 1e10  # about Mw 0.6, a typical micro-earthquake


def _as_text(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula is marked as text."""
    if isinstance(cell, str) and cell.startswith(tuple("=+-@")):
        return f"'{cell}"
    return cell


def csv_line(cells: Iterable[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(_as_text, cells))
    return line.getvalue()


def _mechanism_cells(mechanism: EventMechanism | None) -> Sequence[Any]:
    if mechanism is None:
        return [None] * len(_MECHANISM_COLUMNS)
    plane = mechanism.double_couple
    return [
        *(mechanism.source_type, mechanism.quality, mechanism.uncertainty_deg, mechanism.epsilon),
        *(mechanism.k, *mechanism.k_range, plane.strike, plane.dip, plane.rake),
        *mechanism.tensor_ned.vector().tolist(),
        mechanism.scalar_moment_nm,
    ]


def _cells(event: Headline) -> list[Any]:
    origin = [getattr(event.origin, name) for name in _ORIGIN_COLUMNS]
    mw = event.magnitude.value if event.magnitude else None
    flags, mechanism = " ".join(event.origin.flags), _mechanism_cells(event.mechanism)
    later = event.origin.probability, event.origin.cluster, event.origin.found_by
    peak, reviewer = event.peak_motion, event.review.by if event.review else None
    peaks = (peak.pgv_m_s, peak.pga_m_s2, peak.clipped) if peak else (None, None, None)
    return [
        event.id,
        event.status,
        *origin,
        flags,
        mw,
        *mechanism,
        *later,
        event.ml,
        *peaks,
        event.event_type,
        reviewer,
    ]


def csv_parts(events: Iterable[Headline]) -> Iterator[str]:
    yield csv_line(_COLUMNS)
    for event in events:
        yield csv_line(_cells(event))


def _feature(event: Headline) -> Json:
    origin, row = event.origin, dict(zip(_COLUMNS, _cells(event), strict=True))
    kind = "explosion" if event.event_type == "blast" else event.event_type
    return {
        "type": "Feature",
        "id": event.id,
        "geometry": {"type": "Point", "coordinates": [origin.longitude, origin.latitude, origin.depth_km]},
        "properties": row | {"time": origin.time_ns // 10**6, "mag": row["mw"], "magType": "mw", "type": kind},
    }


def geojson_parts(events: Iterable[Headline]) -> Iterator[str]:
    """As the USGS writes it: the third coordinate is depth in km, and times are in milliseconds."""
    yield '{"type": "FeatureCollection", "features": ['
    separator = ""
    for event in events:
        yield separator + json.dumps(_feature(event))
        separator = ", "
    yield "]}\n"


def meca_parts(events: Iterable[Headline]) -> Iterator[str]:
    yield "# For gmt meca -Sm, in dyne cm; a tensor with no moment is drawn as 1e10 N m. Add -M for one size.\n"
    yield "# lon lat depth_km mrr mtt mff mrt mrf mtf exponent newlon newlat id\n"
    for event in events:
        origin, mechanism = event.origin, event.mechanism
        if mechanism:
            moment = (mechanism.scalar_moment_nm or _NOMINAL_MOMENT_NM) * _DYNE_CM
            exponent = math.floor(math.log10(moment))
            mantissas = " ".join(f"{value * moment / 10**exponent:.4f}" for value in tensor_use(mechanism).values())
            yield f"{origin.longitude} {origin.latitude} {origin.depth_km} {mantissas} {exponent} 0 0 {event.id}\n"


def readings_parts(messages: Iterable[EventMessage]) -> Iterator[str]:
    """With the priors that the daemon used, so that `focald invert` gives the same mechanism, but for learned paths."""
    yield csv_line(["event", *(field.name for field in fields(Reading)), "factor_sd_log10", "path_error"])
    for message in messages:
        measuring = message.measuring
        priors = (measuring.factor_sd_log10, measuring.path_error) if measuring else (None, None)
        for reading in message.readings:
            yield csv_line([message.id, *astuple(reading.for_inversion()), *priors])


def fdsn_line(event: Headline) -> str:
    origin, size = event.origin, event.magnitude
    place = origin.time.removesuffix("Z"), origin.latitude, origin.longitude, origin.depth_km
    magnitude = (size.type, size.value, "focald") if size else ("", "", "")
    cells = event.id, *place, "focald", "focald", "focald", event.id, *magnitude, ""
    return "|".join(map(str, cells)) + "\n"


def fdsn_parts(events: Iterable[Headline]) -> Iterator[str]:
    yield FDSN_HEAD
    yield from map(fdsn_line, events)


@dataclass(frozen=True)
class Format:
    parts: Callable[[Iterable[Any]], Iterator[str]]
    media_type: str
    ending: str
    needs_whole_messages: bool = False  # else their headlines will do
    has_foot: bool = False
    separator: str = ""  # between events

    def ends(self) -> tuple[str, str]:
        """What stands before and after all the events."""
        parts = list(self.parts([]))
        foot = parts.pop() if self.has_foot else ""
        return "".join(parts), foot


FORMATS = {
    "quakeml": Format(quakeml_parts, "application/xml", "xml", needs_whole_messages=True, has_foot=True),
    "csv": Format(csv_parts, "text/csv", "csv"),
    "geojson": Format(geojson_parts, "application/geo+json", "geojson", has_foot=True, separator=", "),
    "meca": Format(meca_parts, "text/plain", "meca"),
    "readings": Format(readings_parts, "text/csv", "readings.csv", needs_whole_messages=True),
    "text": Format(fdsn_parts, "text/plain", "txt"),
}
