"""The query parameters of the FDSN event service, which the JSON API shares."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

from ...stations.units import format_time, parse_time
from ..formats.quakeml import ID_PREFIX
from ..store.event_index import ORDERS, Query
from .jobs import RefusalError

_LARGEST_COUNT = 2**62  # SQLite's integers end soon after


def _number(low: float, high: float) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        if not low <= (value := float(text)) <= high:
            raise ValueError
        return value

    return read


def _one_of(*choices: str) -> Callable[[str], str]:
    return lambda text: choices[[choice.lower() for choice in choices].index(text.lower())]


def _time(text: str) -> str:
    return format_time(parse_time(text))


def _count(text: str) -> int:
    if int(text) < 1:
        raise ValueError
    return min(int(text), _LARGEST_COUNT)


def _event_id(text: str) -> str:
    """As the text format gives it, or as QuakeML's publicID, which is all that a client of the XML sees."""
    return text.removeprefix(ID_PREFIX)


_ANY = _number(-1e9, 1e9)
_FLAG = _one_of("true", "false")
# How to read each, and its type in the service's description.
PARAMETERS: dict[str, tuple[Callable[[str], Any], str]] = {
    **dict.fromkeys(("starttime", "endtime", "updatedafter"), (_time, "dateTime")),
    **dict.fromkeys(("minlatitude", "maxlatitude", "latitude"), (_number(-90, 90), "double")),
    **dict.fromkeys(("minlongitude", "maxlongitude", "longitude"), (_number(-180, 180), "double")),
    **dict.fromkeys(("minradius", "maxradius"), (_number(0, 180), "double")),
    **dict.fromkeys(("mindepth", "maxdepth", "minmagnitude", "maxmagnitude"), (_ANY, "double")),
    **dict.fromkeys(("includeallorigins", "includeallmagnitudes", "includearrivals"), (_FLAG, "boolean")),
    "eventid": (_event_id, "string"),
    **dict.fromkeys(("magnitudetype", "eventtype", "catalog", "contributor"), (str, "string")),
    **dict.fromkeys(("limit", "offset"), (_count, "int")),
    "orderby": (_one_of(*ORDERS), "string"),
    "format": (_one_of("xml", "text"), "string"),
    "nodata": (_one_of("204", "404"), "int"),
    "minquality": (_one_of(*"ABCD"), "string"),
    "sourcetype": (_one_of("shear", "opening", "closing", "clvd", "unresolved"), "string"),
}
_SHORT = {"start": "starttime", "end": "endtime", "lat": "latitude", "lon": "longitude", "magtype": "magnitudetype"} | {
    end + short: end + name
    for end in ("min", "max")
    for short, name in (("lat", "latitude"), ("lon", "longitude"), ("mag", "magnitude"))
}
_COLUMNS = {"latitude": "latitude", "longitude": "longitude", "depth": "depth_km", "magnitude": "magnitude"}


def read_parameters(given: Mapping[str, str], known: Collection[str] = PARAMETERS) -> dict[str, Any]:
    values = {}
    for written, text in given.items():
        name = _SHORT.get(written, written)
        if name not in known:
            raise RefusalError(400, f"There is an unknown parameter, {written!r}. Known: {', '.join(known)}.")
        try:
            values[name] = PARAMETERS[name][0](text)
        except (ValueError, OverflowError):
            raise RefusalError(400, f"{text!r} is no value for {name}.") from None
    return values


def query_of(values: Mapping[str, Any], default_limit: int) -> Query:
    least = {"origin_time": "starttime", "updated": "updatedafter"} | {
        column: f"min{name}" for name, column in _COLUMNS.items()
    }
    most = {"origin_time": "endtime", "quality": "minquality"} | {
        column: f"max{name}" for name, column in _COLUMNS.items()
    }
    ring = (
        values.get("latitude", 0.0),
        values.get("longitude", 0.0),
        values.get("minradius", 0.0),
        values.get("maxradius", math.inf),
    )
    # There is one catalogue, searched by Mw; asking for any other finds nothing.
    ours = {"catalog": "focald", "contributor": "focald", "magnitudetype": "mw"}
    is_ours = all({value, "all", "*"} & set(values.get(name, value).lower().split(",")) for name, value in ours.items())
    kinds = set(values.get("eventtype", "*").lower().replace("explosion", "blast").split(","))
    wanted = {"earthquake", "blast"} if kinds & {"all", "*"} else kinds & {"earthquake", "blast"}
    return Query(
        {column: values[name] for column, name in least.items() if name in values},
        {column: values[name] for column, name in most.items() if name in values},
        values.get("eventid"),
        values.get("sourcetype"),
        ring if values.keys() & {"minradius", "maxradius"} else None,
        values.get("orderby", "time"),
        values.get("limit", default_limit) if is_ours and wanted else 0,
        values.get("offset", 1) - 1,
        min(wanted) if len(wanted) == 1 else None,
    )
