"""What can be said of an event whose whole message cannot be encoded: its origin, and each other part that is sound."""

from dataclasses import dataclass, fields, replace
from typing import Any

from ...pipeline.event import Event
from ...pipeline.locate.hypocentre import Location
from ...pipeline.network import Network
from .describe import describe_event
from .message import EventMessage, Status


def encodable(network: Network, event: Event, status: Status) -> EventMessage:
    """Raises unless the message can be written as JSON and read again."""
    message = describe_event(network, event, status)
    EventMessage.model_validate_json(message.text())
    return message


@dataclass(frozen=True, eq=False)
class _SameFit(Location):
    """A location that lists only some of its picks, and still has the fit of them all."""

    whole_rms_s: float

    @property
    def rms_s(self) -> float:
        return self.whole_rms_s


def _with_picks(event: Event, numbers: list[int]) -> Event:
    whole = event.origin.location
    values = {field.name: getattr(whole, field.name) for field in fields(Location)}
    values |= {"residuals_s": whole.residuals_s[numbers], "errors_s": whole.errors_s[numbers]}
    location = _SameFit(**values, whole_rms_s=whole.rms_s)
    picks = tuple(event.origin.picks[number] for number in numbers)
    return replace(event, origin=replace(event.origin, location=location, picks=picks))


def salvage(network: Network, event: Event, status: Status, reason: str) -> EventMessage:
    """Each part is tried alone with the origin. Raises if the origin is itself unsound."""

    def is_sound(trial: Event) -> bool:
        try:
            encodable(network, trial, status)
        except Exception:
            return False
        return True

    plain = replace(event, magnitude=None, mechanism=None, measurements=(), band_hz=None, no_mechanism_reason=reason)
    plain = replace(plain, other_mechanisms=(), time_function=None, long_waves=None, shaking=())
    bare = _with_picks(plain, [])
    encodable(network, bare, status)

    kept: dict[str, Any] = {}
    omitted = []
    numbers = [number for number in range(len(event.origin.picks)) if is_sound(_with_picks(plain, [number]))]
    if len(numbers) < len(event.origin.picks):
        omitted.append("picks")

    measured = replace(bare, band_hz=event.band_hz)
    measurements = tuple(one for one in event.measurements if is_sound(replace(measured, measurements=(one,))))
    if measurements:
        kept |= {"measurements": measurements, "band_hz": event.band_hz}
    if len(measurements) < len(event.measurements):
        omitted.append("readings")

    for name in ("magnitude", "mechanism"):  # in this order, since the mechanism takes its moment from the magnitude
        part = {name: getattr(event, name)}
        if is_sound(replace(bare, **kept, **part)):
            kept |= part
        else:
            omitted.append(name)
    if event.mechanism is None:
        kept["no_mechanism_reason"] = event.no_mechanism_reason

    message = encodable(network, replace(_with_picks(plain, numbers), **kept), status)
    return message.model_copy(update={"omitted": tuple(omitted)}) if omitted else message
