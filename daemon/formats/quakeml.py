"""Event messages as QuakeML 1.2."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ...pipeline.earth.model import KM_PER_DEGREE
from ...stations.units import format_time
from ..events.mechanism import EventMechanism, FaultPlane
from ..events.message import EventMessage, EventPick
from ..events.part import Json

HEAD = """<?xml version="1.0" encoding="UTF-8"?>
<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns="http://quakeml.org/xmlns/bed/1.2">
  <eventParameters publicID="smi:focald/catalogue">
"""
FOOT = "  </eventParameters>\n</q:quakeml>\n"
ID_PREFIX = "smi:focald/"
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # XML 1.0 cannot even escape these
_NOT_IN_IDS = re.compile(r"[^A-Za-z0-9_.-]")
_LONGEST_CODE = 8  # by QuakeML's schema
_DATA_CLOCK = "creationTime is the time of the last pick, not of the processing"
_POLARITIES = {1: "positive", -1: "negative", None: "undecidable"}
_MODES = {False: "automatic", True: "manual"}
_TYPES = {"earthquake": "earthquake", "blast": "explosion", "not existing": "not existing"}
_STATUSES = {"preliminary": "preliminary", "final": "final", "retracted": "rejected"}
# QuakeML's axes are up, south and east.
_USE_FROM_NED = {
    "Mrr": ("mzz", 1),
    "Mtt": ("mxx", 1),
    "Mpp": ("myy", 1),
    "Mrt": ("mxz", 1),
    "Mrp": ("myz", -1),
    "Mtp": ("mxy", -1),
}


def _add(parent: Element, tag: str, content: Any, **attributes: str) -> Element:
    """A child with nested mappings as nested elements. None is left out."""
    element = SubElement(parent, tag, attributes)
    if isinstance(content, Mapping):
        for name, value in content.items():
            if value is not None:
                _add(element, name, value)
    else:
        element.text = str(content)
    return element


def _quantity(value: Any, uncertainty: float | None = None) -> Json:
    return {"value": value, "uncertainty": uncertainty}


def _id_part(text: str) -> str:
    """An identifier takes few characters, and no percent sign. Others become their number between tildes."""
    return _NOT_IN_IDS.sub(lambda found: f"~{ord(found[0]):x}~", text)


def _add_stream(parent: Element, network: str, station: str, location: str | None, channel: str | None) -> None:
    """An empty location is a code; None is one that is not known."""
    codes = {"networkCode": network, "stationCode": station, "locationCode": location, "channelCode": channel}
    SubElement(parent, "waveformID", {name: code[:_LONGEST_CODE] for name, code in codes.items() if code is not None})


def _add_picks(event: Element, origin: Element, picks: Iterable[EventPick], base: str) -> None:
    for pick in picks:
        name = _id_part(f"{pick.site}.{pick.phase}")
        content = {
            "time": _quantity(pick.time, pick.error_s),
            "phaseHint": pick.phase,
            "polarity": _POLARITIES[pick.polarity] if pick.phase == "P" else None,
            "evaluationMode": _MODES[bool(pick.manual)],
        }
        element = _add(event, "pick", content, publicID=f"{base}/pick/{name}")
        _add_stream(element, pick.network, pick.station, pick.location, pick.channel)
        arrival = {
            "pickID": f"{base}/pick/{name}",
            "phase": pick.phase,
            "azimuth": pick.azimuth_deg,
            "distance": round(pick.distance_km / KM_PER_DEGREE, 6),
            "takeoffAngle": _quantity(pick.takeoff_deg),
            "timeResidual": pick.residual_s,
            "timeWeight": pick.weight,
        }
        _add(origin, "arrival", arrival, publicID=f"{base}/arrival/{name}")


def _amplitude_channel(pick: EventPick) -> str | None:
    """S is measured on turned components, so it names the sensor alone: the band and instrument letters."""
    if pick.channel and pick.phase == "S":
        return pick.channel[:-1] or None
    return pick.channel


def _add_amplitudes(event: Element, message: EventMessage, base: str) -> None:
    picks: dict[tuple[str, str], EventPick] = {(pick.site, pick.phase): pick for pick in message.picks}
    for reading in message.readings:
        if reading.amplitude is not None:
            code, phase = reading.station, reading.phase
            pick = picks.get((code, phase[0]))
            content = {
                "genericAmplitude": _quantity(reading.amplitude, reading.noise),
                "type": phase,
                "category": "point",
                "unit": "other",
                "pickID": f"{base}/pick/{_id_part(code)}.{phase[0]}" if pick else None,
                "scalingTime": _quantity(reading.peak_time),
                "comment": {"text": "reduced to the radiation pattern, up to one factor a station"},
            }
            network, _, station = code.partition(".")
            element = _add(event, "amplitude", content, publicID=f"{base}/amplitude/{_id_part(code)}.{phase}")
            if pick:
                _add_stream(element, network, station, pick.location, _amplitude_channel(pick))
            else:
                _add_stream(element, network, station, None, None)


def _add_shaking(event: Element, message: EventMessage, base: str) -> None:
    for each in message.shaking or ():
        network, _, station = each.station.partition(".")
        name, wood_anderson_m = _id_part(each.station), each.wood_anderson_nm and each.wood_anderson_nm / 1e9
        peaks = {"PGV": (each.pgv_m_s, "m/s"), "PGA": (each.pga_m_s2, "m/(s*s)"), "IAML": (wood_anderson_m, "m")}
        for kind, (value, unit) in peaks.items():
            if value is not None:
                comment = {"text": "clipped: a lower bound"} if each.clipped else None
                content = {"genericAmplitude": _quantity(value), "type": kind, "unit": unit, "comment": comment}
                element = _add(event, "amplitude", content, publicID=f"{base}/amplitude/{name}.{kind}")
                _add_stream(element, network, station, None, None)
        if each.ml is not None:
            size = {"originID": f"{base}/origin", "mag": _quantity(each.ml), "type": "ML"}
            size["amplitudeID"] = f"{base}/amplitude/{name}.IAML"
            element = _add(event, "stationMagnitude", size, publicID=f"{base}/magnitude/ML/{name}")
            _add_stream(element, network, station, None, None)


def tensor_use(mechanism: EventMechanism) -> dict[str, float]:
    return {tag: sign * getattr(mechanism.tensor_ned, key) for tag, (key, sign) in _USE_FROM_NED.items()}


def _plane(plane: FaultPlane) -> Json:
    return {"strike": _quantity(plane.strike), "dip": _quantity(plane.dip), "rake": _quantity(plane.rake)}


def _add_mechanism(
    event: Element, mechanism: EventMechanism, base: str, has_magnitude: bool, creation: Json, mode: str
) -> None:
    moment = mechanism.scalar_moment_nm or 1.0
    planes = {"nodalPlane1": mechanism.double_couple, "nodalPlane2": mechanism.auxiliary_plane}
    axes = {"tAxis": mechanism.axes.t, "pAxis": mechanism.axes.p, "nAxis": mechanism.axes.i}
    summary = f"source type {mechanism.source_type}, quality {mechanism.quality}"
    content = {
        "triggeringOriginID": f"{base}/origin",
        "nodalPlanes": {tag: _plane(plane) for tag, plane in planes.items()},
        "principalAxes": {
            tag: {
                "azimuth": _quantity(axis.trend_deg),
                "plunge": _quantity(axis.plunge_deg),
                "length": _quantity(axis.moment * moment),
            }
            for tag, axis in axes.items()
        },
        "stationPolarityCount": mechanism.fit.polarities,
        "misfit": mechanism.fit.polarity_misfit,
        "evaluationMode": mode,
        "comment": {"text": f"{summary}, 90 % within {mechanism.uncertainty_deg} degrees"},
        "creationInfo": creation,
    }
    tensor = {
        "derivedOriginID": f"{base}/origin",
        "momentMagnitudeID": f"{base}/magnitude" if has_magnitude else None,
        "scalarMoment": _quantity(moment) if mechanism.scalar_moment_nm else None,
        "tensor": {tag: _quantity(value * moment) for tag, value in tensor_use(mechanism).items()},
        "doubleCouple": mechanism.shares.double_couple,
        "clvd": mechanism.shares.clvd,
        "iso": mechanism.shares.volumetric,
        "inversionType": "general",
        "comment": None if mechanism.scalar_moment_nm else {"text": "normalised to a scalar moment of 1"},
        "creationInfo": creation,
    }
    element = _add(event, "focalMechanism", content, publicID=f"{base}/mechanism")
    _add(element, "momentTensor", tensor, publicID=f"{base}/tensor")


def _last_pick_time(message: EventMessage) -> str:
    return format_time(max((pick.time_ns for pick in message.picks), default=message.origin.time_ns))


def _add_event(parent: Element, message: EventMessage, with_picks: bool, created: str | None) -> None:
    base, origin, magnitude = ID_PREFIX + _id_part(message.id), message.origin, message.magnitude
    review, mode = message.review, _MODES[message.review is not None]
    if review:
        created = review.time
    creation = {
        "author": review.by if review else "focald",
        "creationTime": created or _last_pick_time(message),
        "version": message.revision,
    }
    head = {
        "preferredOriginID": f"{base}/origin",
        "preferredMagnitudeID": f"{base}/magnitude" if magnitude else None,
        "preferredFocalMechanismID": f"{base}/mechanism" if message.mechanism else None,
        "type": "not existing" if message.status == "retracted" else _TYPES[message.event_type],
        "creationInfo": creation,
        "comment": None if created else {"text": _DATA_CLOCK},
    }
    event = _add(parent, "event", head, publicID=base)
    content = {
        "time": _quantity(origin.time, origin.time_error_s),
        "latitude": _quantity(origin.latitude),
        "longitude": _quantity(origin.longitude),
        "depth": _quantity(round(1e3 * origin.depth_km), round(1e3 * origin.depth_error_km)),
        "quality": {
            "usedPhaseCount": len(message.picks),
            "usedStationCount": origin.stations,
            "standardError": origin.rms_s,
            "azimuthalGap": origin.gap_deg,
        },
        "originUncertainty": {"horizontalUncertainty": round(1e3 * origin.horizontal_error_km)},
        "evaluationMode": mode,
        "evaluationStatus": _STATUSES[message.status],
        "comment": {"text": ", ".join(origin.flags)} if origin.flags else None,
        "creationInfo": creation,
    }
    element = _add(event, "origin", content, publicID=f"{base}/origin")
    if with_picks:
        _add_picks(event, element, message.picks, base)
        _add_amplitudes(event, message, base)
        _add_shaking(event, message, base)
    local = [each for each in message.magnitudes or () if each.type == "ML"]
    for each in filter(None, [magnitude, *local]):
        size = {
            "mag": _quantity(each.value, each.error),
            "type": each.type,
            "originID": f"{base}/origin",
            "stationCount": each.stations,
            "creationInfo": creation,
        }
        _add(event, "magnitude", size, publicID=f"{base}/magnitude" if each is magnitude else f"{base}/magnitude/ML")
    if message.mechanism:
        _add_mechanism(event, message.mechanism, base, magnitude is not None, creation, mode)


def event_xml(message: EventMessage, with_picks: bool = True, created: str | None = None) -> str:
    """One event, to stand between `HEAD` and `FOOT`.

    A message does not say when it was made. Without `created`, the data's clock stands in, with a comment that says
    so, and the same message always gives the same text.
    """
    parent = Element("eventParameters")
    _add_event(parent, message, with_picks, created)
    indent(parent[0], level=2)
    return _NOT_XML.sub("\N{REPLACEMENT CHARACTER}", f"    {tostring(parent[0], encoding='unicode')}\n")


def quakeml_parts(
    messages: Iterable[EventMessage], with_picks: bool = True, created: str | None = None
) -> Iterator[str]:
    yield HEAD
    for message in messages:
        yield event_xml(message, with_picks, created)
    yield FOOT
