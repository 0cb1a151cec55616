"""The earthquakes in the newest records, however few of them have come. It is the usual search, held to higher odds."""

from collections.abc import Sequence

from ..stations.units import to_ns
from .detect.window import Window
from .event import Event
from .examine import findings_in, lies_elsewhere, located
from .network import Network

# Both are judgements, tried on the cases of docs/performance.md.
_LEAST_LOG_ODDS = 5.0  # the same records are searched again and again, and each look is a chance to err
_SAME_CROSSINGS = 0.25  # between the first P of two views of one earthquake


def glance(network: Network, window: Window, settled_ns: Sequence[int]) -> list[Event]:
    """Those whose first P lies near one of `settled_ns` are known well enough, and are passed over."""
    zero_ns, events = window.detection.first.time_ns, []
    findings = findings_in(network, window, zero_ns)
    for finding in findings:
        first_ns = zero_ns + to_ns(finding.best.first_arrival_s)
        is_settled = any(abs(first_ns - at_ns) < to_ns(_SAME_CROSSINGS * network.crossing_s) for at_ns in settled_ns)
        is_sure = finding.log_odds >= _LEAST_LOG_ODDS and not finding.doubts(network.tuning.min_probability)
        is_new = first_ns >= window.detection.owned_ns[0] and not is_settled
        if is_sure and is_new and not lies_elsewhere(network, window.detection, finding.best.xyz_km):
            events.append(located(network, window, window.window_id, finding, findings))
    return [event for event in events if event and not event.flags]
