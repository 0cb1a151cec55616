"""Tables of readings: one row a phase, or one row a station with signed amplitudes under `p`, `sh` and `sv`."""

import difflib
import math
from collections.abc import Collection, Iterator
from pathlib import Path

from ...stations.errors import InputError
from ...stations.text import Row, read_table
from ..earth.model import wave_of
from .readings import DEPTH_PHASES, PHASES, Reading
from .reduction import RayPath
from .tensor import COMPONENTS

OPTIONAL_COLUMNS = ("noise", "sign_error", "ray_error_deg", "weight")
_RANGE_COLUMNS = ("amplitude_min", "amplitude_max")
_ALIASES = {
    "azimuth": "azimuth_deg",
    "takeoff": "takeoff_deg",
    "take_off": "takeoff_deg",
    "sta": "station",
    "amp": "amplitude",
    "pol": "polarity",
}
_POLARITIES = {"+": 1, "u": 1, "c": 1, "up": 1, "-": -1, "d": -1, "down": -1, "": None, "?": None}
_TYPO_LIKENESS = 0.75  # a judgement: at difflib's own 0.6, more of a user's other columns are taken for typos


def _polarity(row: Row) -> int | None:
    text = row.text("polarity").lower()
    if text in _POLARITIES:
        return _POLARITIES[text]
    value = row.number("polarity")
    if value not in (1, -1, 0):
        raise row.error(f"polarity is {text}. Write 1, -1 or nothing.")
    return int(value) or None


def _signed_amplitudes(row: Row) -> Iterator[tuple[str, int | None, float]]:
    """Phase, polarity and size from each column that is named for a phase. Zero has no polarity."""
    for phase in PHASES:
        value = row.optional(phase.lower())
        if value == 0:
            yield phase, None, 0.0
        elif value is not None:
            yield phase, int(math.copysign(1, value)), abs(value)


def _phase(row: Row) -> str:
    """Case matters only in pP and sP, since PP and SP are other waves."""
    text = row.text("phase")
    return text if text in DEPTH_PHASES else text.upper()


def _range(row: Row) -> tuple[float, float] | None:
    """Its middle and half its width, which stand for the amplitude and its noise."""
    low, high = row.optional("amplitude_min", 0), row.optional("amplitude_max", 0)
    if low is None and high is None:
        return None
    if high is None or high < (low or 0) or row.text("amplitude") or "phase" not in row.cells:
        raise row.error("a range needs a phase, an amplitude_max of amplitude_min or more, and no amplitude.")
    return (high + (low or 0)) / 2, (high - (low or 0)) / 2


def _row_readings(row: Row) -> Iterator[Reading]:
    if "phase" in row.cells:
        values = [(_phase(row), _polarity(row), row.optional("amplitude", 0))]
    else:
        values = list(_signed_amplitudes(row))
    angles = row.number("azimuth_deg"), row.number("takeoff_deg")
    cells = {name: row.optional(name) for name in OPTIONAL_COLUMNS}
    options = {name: value for name, value in cells.items() if value is not None}
    given_range = _range(row)
    if given_range:
        values, options["noise"] = [(*values[0][:2], given_range[0])], given_range[1]
    if not row.text("station"):
        raise row.error("station is empty. Name it, since ratios are formed within a station.")
    for phase, polarity, amplitude in values:
        try:
            yield Reading(row.text("station"), phase, *angles, polarity, amplitude, **options)
        except InputError as error:
            raise row.error(str(error)) from None


def _travel_time_s(row: Row, phase: str, path: RayPath, depth_km: float | None) -> float:
    """As given, or along a straight line at the mean of the two speeds."""
    if path.q is None:
        return 0.0
    time_s = row.optional("travel_time_s", 0)
    if time_s is not None and "phase" in row.cells:
        return time_s
    if depth_km is None or not row.text("distance_km"):
        raise row.error("attenuation needs a travel time. Add travel_time_s, or distance_km and the source's depth.")
    wave = wave_of(phase)
    return math.hypot(row.number("distance_km", 0), depth_km) * 2 / (path.focus_km_s[wave] + path.surface_km_s[wave])


def _check_columns(row: Row) -> None:
    """A mistyped optional column would otherwise be passed over in silence."""
    names = row.cells.keys()
    absent = [name for name in ("event", "phase", "polarity", "amplitude", *OPTIONAL_COLUMNS) if name not in names]
    for name in names:
        if name in _RANGE_COLUMNS:
            continue
        meant = difflib.get_close_matches(name, absent, n=1, cutoff=_TYPO_LIKENESS)
        if meant:
            raise InputError(f"{row.path}: the column {name} is not known. Did you mean {meant[0]}?")
    if "phase" in absent and not names & {phase.lower() for phase in PHASES}:
        raise InputError(f"{row.path}: no column named phase. Add it, or give signed amplitudes under p, sh and sv.")


def read_readings(
    file: Path | str, path: RayPath | None = None, depth_km: float | None = None
) -> dict[str, list[Reading]]:
    """Readings by event, in the file's order. With a `path`, its amplitudes are raw and are reduced."""
    events: dict[str, list[Reading]] = {}
    rows = read_table(Path(file), ("station", "azimuth_deg", "takeoff_deg"), _ALIASES)
    _check_columns(rows[0])
    for row in rows:
        if "event" in row.cells and row.text("event")[:1] in ("", "#"):
            raise row.error("event is empty or an error. Name it in every row.")
        readings = events.setdefault(row.text("event") or Path(file).stem, [])
        for raw in _row_readings(row):
            reading: Reading | None = raw
            if path:
                reading = path.reduce(raw, _travel_time_s(row, raw.phase, path, depth_km))
            if reading:
                readings.append(reading)
    return events


def read_priors(file: Path) -> dict[str, dict[str, float]]:
    """By event, the arguments of `invert` that a table exported by focald carries in columns of their own."""
    limits = {"factor_sd_log10": 1.5, "path_error": 3.0}
    priors: dict[str, dict[str, float]] = {}
    for row in read_table(file, ("station",), _ALIASES):
        given = priors.setdefault(row.text("event") or file.stem, {})
        for name, most in limits.items():
            value = row.optional(name, 0, most)
            if value is not None:
                given[name] = value
    return priors


def read_tensors(file: Path, events: Collection[str]) -> dict[str, list[float]]:
    """Those of these events. A row with no tensor is passed over."""
    tensors = {}
    for row in read_table(file, ("event", *COMPONENTS), {}):
        if row.text("event") in events and any(row.text(name) for name in COMPONENTS):
            tensors[row.text("event")] = [row.number(name) for name in COMPONENTS]
            if not any(tensors[row.text("event")]):
                raise row.error("the tensor is zero. Give its components, or leave them empty.")
    if not tensors:
        raise InputError(f"{file}: it has no tensor of an event in the readings. Name the events alike in both.")
    return tensors
