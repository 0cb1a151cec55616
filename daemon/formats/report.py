"""Events as text for people."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...pipeline.mechanism.readings import radiation
from ..events.mechanism import EventMechanism, FaultPlane
from ..events.message import Headline

_VERDICTS = {
    "shear": "was slip on a fault, with no sign of a change in volume",
    "opening": "gained volume, as when a crack opens",
    "closing": "lost volume, as when a crack closes",
    "clvd": "kept its volume but was more than simple slip",
    "unresolved": "may have been slip or a crack, and the data cannot tell which",
}


def plane_text(plane: FaultPlane) -> str:
    """Halves go up, as they do on the pages."""
    return "/".join(str(math.floor(angle + 0.5)) for angle in (plane.strike, plane.dip, plane.rake))


def mechanism_text(mechanism: EventMechanism) -> str:
    low, high = mechanism.k_range
    return (
        f"{mechanism.source_type}, grade {mechanism.quality}, "
        f"k {mechanism.k:+.2f} ({low:+.2f} to {high:+.2f}), "
        f"tensor within {mechanism.uncertainty_deg:.0f} deg, "
        f"plane {plane_text(mechanism.double_couple)} within {mechanism.double_couple_uncertainty_deg:.0f} deg"
    )


def origin_text(message: Headline) -> str:
    origin, magnitude = message.origin, message.magnitude
    size = f"  Mw {magnitude.value:.1f}" if magnitude else ""
    return f"{origin.time}  {origin.latitude:.4f} {origin.longitude:.4f}  {origin.depth_km:.2f} km{size}"


def event_line(message: Headline) -> str:
    verdict: str = message.status
    if verdict == "final":
        mechanism = message.mechanism
        verdict = mechanism_text(mechanism) if mechanism else f"no mechanism: {message.no_mechanism_reason}"
    return f"{origin_text(message)}  {verdict}"


def verdict_sentence(message: Headline) -> str:
    """What the source was, and how sure that is."""
    mechanism, magnitude = message.mechanism, message.magnitude
    quake = f"This Mw {magnitude.value:.1f} {message.event_type}" if magnitude else f"This {message.event_type}"
    if message.review and message.status == "retracted":
        return "This event was retracted: a reviewer found that it is no earthquake."
    if message.status == "retracted":
        return "This event was retracted: with more data it is no longer an earthquake."
    if not mechanism:
        return f"{quake} has no mechanism ({message.no_mechanism_reason})."
    low, high = mechanism.k_range
    return (
        f"{quake} {_VERDICTS[mechanism.source_type]}; we are 90 % sure that its share of volume change lies between "
        f"{low:+.2f} and {high:+.2f}, and that the tensor is right within {mechanism.uncertainty_deg:.0f} degrees "
        f"(grade {mechanism.quality})."
    )


def text_beachball(tensor: ArrayLike, rows: int = 11) -> list[str]:
    """The lower hemisphere in equal area, north up; `#` is compression."""
    columns = 2 * rows + 1
    east, north = np.meshgrid(*((np.arange(n) + 0.5) * 2 / n - 1 for n in (columns, rows)))
    radius = np.hypot(east, north)
    takeoff_deg = np.degrees(2 * np.arcsin(np.minimum(radius, 1) / np.sqrt(2)))
    sizes = radiation(tensor, "P", np.degrees(np.arctan2(east, -north)), takeoff_deg)
    return ["".join(row) for row in np.where(radius > 1, " ", np.where(sizes > 0, "#", "."))]
