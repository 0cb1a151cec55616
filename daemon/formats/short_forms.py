"""Shorter forms of an event, for when the whole is too large or cannot be encoded."""

import logging
from typing import Any
from xml.parsers.expat import ParserCreate

from ..events.message import EventMessage
from .quakeml import event_xml

log = logging.getLogger(__name__)

Omitted = tuple[str, ...]
_LONG_LISTS = ("picks", "readings")
FORMS: tuple[Omitted, ...] = ((), _LONG_LISTS, (*_LONG_LISTS, "mechanism"))  # what each leaves out, the fullest first


def without(message: EventMessage, omitted: Omitted) -> EventMessage:
    changes: dict[str, Any] = {name: () for name in _LONG_LISTS if name in omitted and getattr(message, name)}
    if "mechanism" in omitted and message.mechanism:
        changes["mechanism"] = None
    if not changes:
        return message
    changes["omitted"] = tuple(dict.fromkeys([*(message.omitted or ()), *changes]))
    if "readings" in changes and message.spare_readings:
        changes["spare_readings"] = ()
    if "picks" in changes and message.shaking:
        changes["shaking"] = ()
    if "mechanism" in changes:
        changes["other_mechanisms"] = ()
        changes["no_mechanism_reason"] = "left out of this message; the HTTP API has it"
    return message.model_copy(update=changes)


def event_xml_without(message: EventMessage, omitted: Omitted, created: str | None = None) -> str:
    """A comment names what is left out. Raises if this form cannot be encoded."""
    shortened = without(message, omitted)
    # The picks stay in the message, since the origin states their number.
    counted = shortened.model_copy(update={"picks": message.picks})
    text = event_xml(counted, with_picks=not omitted, created=created)
    if shortened.omitted:
        comment = f"<comment><text>omitted: {', '.join(shortened.omitted)}</text></comment>"
        text = text.replace("</event>", f"  {comment}\n    </event>")
    ParserCreate().Parse(text, True)  # ElementTree does not check what it writes
    return text


def fullest_event_xml(message: EventMessage) -> str:
    """The fullest form that can be encoded, or no text if none can."""
    for omitted in FORMS:
        try:
            text = event_xml_without(message, omitted)
        except Exception as error:
            log.warning("%s cannot be encoded as QuakeML: %.300r", message.id, error)
            continue
        if omitted:
            log.warning("%s is in the QuakeML without its %s. The JSON is whole.", message.id, ", ".join(omitted))
        return text
    log.error("%s is left out of the QuakeML. The JSON is whole. Please report the error above.", message.id)
    return ""
