"""The records about a detection, which are all that a worker needs."""

import zlib
from dataclasses import dataclass

from ...stations.records.mseed import Record
from ...stations.units import to_datetime, to_ns
from ..network import Network
from .coincidence import Detection, Trigger
from .first_source import FirstSource

# In the network's units (`Network.unit_s`). Both are judgements.
LEAD = 5.0  # before P: noise for the picker and the magnitude to compare with
TAIL = 2.5  # after S: a small earthquake's S pulse
_SCAN_PASSINGS = 5  # as long as a detection may be, so that what is read before and after is a small part


@dataclass(frozen=True, eq=False)
class Window:
    window_id: str
    detection: Detection
    triggers: tuple[Trigger, ...]
    records: tuple[Record, ...]
    # Only a stretch that is cut for the templates has these: the triggered detections that lie in it.
    claims: tuple[Detection, ...] | None = None
    # A detection with a clear first earthquake comes twice: cut short for that one alone, and then whole for the rest.
    first_source: FirstSource | None = None
    is_short: bool = False

    @property
    def start_ns(self) -> int:
        return min([self.detection.owned_ns[0], *(record.start_ns for record in self.records)])


def lead_s(network: Network, unit_s: float) -> float:
    """A window begins early enough to show an earlier earthquake whose S is still passing."""
    return network.passing_s / 2 + LEAD * unit_s


def span_ns(network: Network, detection: Detection, unit_s: float) -> tuple[int, int]:
    return detection.owned_ns[0] - to_ns(lead_s(network, unit_s)), detection.end_ns + to_ns(TAIL * unit_s)


def scan_stretches(network: Network, start_ns: int, end_ns: int) -> range:
    """The starts of the stretches for the templates that hold some of a time. They lie at fixed times."""
    length_ns = to_ns(_SCAN_PASSINGS * network.passing_s)
    return range(start_ns // length_ns * length_ns, end_ns, length_ns)


def scan_detection(network: Network, stations: frozenset[int], start_ns: int) -> Detection:
    stop_ns = start_ns + to_ns(_SCAN_PASSINGS * network.passing_s)
    first = Trigger(start_ns, min(stations), True)
    return Detection(first, stop_ns, (start_ns, stop_ns), stop_ns + to_ns(network.passing_s), stations)


def name_after(network: Network, station: int, time_ns: int) -> str:
    """The id of a window or of an event."""
    suffix = zlib.crc32(network.sites[station].code.encode()) & 0xFFF
    return f"{to_datetime(time_ns).strftime('%Y%m%d-%H%M%S-%f')[:-3]}-{suffix:03x}"
