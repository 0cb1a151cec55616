"""A detection's first clear earthquake, placed from its triggers alone. It says when that earthquake's signal is over.

Its window is then cut at once, and need not wait for the coda to die away. It gives no time or place to any event.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ...stations.units import NS, Floats, Ints, to_ns
from ..earth.model import P, S
from ..network import Network
from .coincidence import Trigger

# All are judgements. A wrong source costs one search, and a missed one a few seconds' delay.
_STATIONS = 40  # the nearest to the first trigger, as for the coincidence time
_LEAST_STATIONS = 5  # one more than a hypocentre's unknowns
_LEAST_SHARE = 0.3  # of those stations' P and S that lie within the coincidence time: so much must have triggered
_MOST_ANCHORS = 12  # triggers that are tried as the first P
_FIRST_WITHIN = 0.25  # of the crossing time: P reaches the anchor's station at most so long after any other
_RIVALS_WITHIN = 0.8  # of the crossing time: a later anchor may be the true one, and the first mere noise
_MOST_RIVALS = 8
_MOST_NODES = 3000  # nearest the anchor's station
_STEP_CELLS = 0.2  # of time: a third of the least tolerance
_TOLERANCE = (0.6, 0.04)  # of a trigger's time: in cells of the search grid, and as a share of the travel time
# In the network's units.
_AFTER_S = 2.5  # what a station's record is wanted for, as for any window
_AFTER_LAST_S = 0.6  # but the farthest are awaited only for their first swings


@dataclass(frozen=True, eq=False)
class FirstSource:
    first_p_ns: int
    judged_ns: int  # the triggers up to this time gave it
    ends_ns: Ints  # by station: when its signal is over


@lru_cache(maxsize=32)  # about 1 MB each
def _nodes(network: Network, station: int) -> tuple[Ints, Ints, NDArray[np.int32]]:
    """The stations about one; the nodes whose P reaches it about first; and their arrivals, in steps after that P."""
    grid, near = network.grid, network.nearest(station, _STATIONS)
    first_s = grid.times_s[P, near[: _STATIONS // 4]].min(axis=0)
    nodes = np.flatnonzero(grid.times_s[P, station] <= first_s + _FIRST_WITHIN * network.crossing_s)
    nodes = nodes[np.argsort(grid.times_s[P, station, nodes], kind="stable")[:_MOST_NODES]]
    travel_s = grid.times_s[np.ix_(np.array([P, S]), near, nodes)]
    return near, nodes, np.rint((travel_s - travel_s[P, 0]) / (_STEP_CELLS * network.cell_s)).astype(np.int32)


@lru_cache(maxsize=256)  # live, a detection's anchors are asked about at every step
def _fit(network: Network, anchor: Trigger, triggers: tuple[Trigger, ...], until_ns: int) -> tuple[float, int, Floats]:
    """At the best node, with the anchor as P: the share of onsets that triggered, the count of P, and the arrivals."""
    (near, nodes, steps), step_s = _nodes(network, anchor.station), _STEP_CELLS * network.cell_s
    first_step, last_step = int(steps.min()), round((until_ns - anchor.time_ns) / NS / step_s)
    times_s = step_s * np.arange(first_step, last_step + 1)
    tolerances_s = _TOLERANCE[0] * network.cell_s + _TOLERANCE[1] * (np.abs(times_s) + network.crossing_s / 2)
    rows = {station: row for row, station in enumerate(near.tolist())}
    tables = np.zeros((len(near), len(times_s)), np.float32)
    for trigger in triggers:
        if trigger.station in rows:
            table, after_s = tables[rows[trigger.station]], (trigger.time_ns - anchor.time_ns) / NS
            np.maximum(table, 1 - ((times_s - after_s) / tolerances_s) ** 2, out=table)
    tables[:, -1] = 0  # what is not yet due is looked up here
    fits = np.stack([table.take(steps[:, row] - first_step, mode="clip") for row, table in enumerate(tables)], axis=1)
    fits[S] *= steps[S] - steps[P] > 2 * _TOLERANCE[0] / _STEP_CELLS  # one trigger is not both phases
    best = int(fits.sum(axis=(0, 1)).argmax())
    share = float(fits[..., best].sum() / max(np.count_nonzero(steps[..., best] < last_step), 1))
    travel_s = network.grid.times_s[:, :, nodes[best]].astype(float)
    return share, int(np.count_nonzero(fits[P, :, best])), travel_s - travel_s[P, anchor.station]


def _anchors(network: Network, triggers: Sequence[Trigger]) -> list[Trigger]:
    """Each station's first trigger after a quiet."""
    quiet_ns = to_ns(_FIRST_WITHIN * network.crossing_s)
    last_ns: dict[int, int] = {}
    anchors = []
    for trigger in triggers:
        if trigger.time_ns > last_ns.get(trigger.station, -np.inf) + quiet_ns:
            anchors.append(trigger)
        last_ns[trigger.station] = trigger.time_ns
    return anchors


def first_source(
    network: Network, triggers: Sequence[Trigger], stations: Sequence[int], complete_ns: int, unit_s: float
) -> FirstSource | None:
    """Of a detection's triggers, which are complete up to a time. Later ones never change a source that is found."""
    anchors, span_ns, tried = _anchors(network, triggers), to_ns(network.coincidence_s), 0
    for anchor in anchors:
        until_ns = anchor.time_ns + span_ns
        if until_ns > complete_ns or tried == _MOST_ANCHORS:
            return None
        seen = tuple(trigger for trigger in triggers if anchor.time_ns <= trigger.time_ns < until_ns)
        if len({trigger.station for trigger in seen if trigger.time_ns < until_ns - span_ns // 2}) < _LEAST_STATIONS:
            continue
        tried += 1
        share, with_p, _ = _fit(network, anchor, seen, until_ns)
        if share < _LEAST_SHARE or with_p < _LEAST_STATIONS:
            continue
        rivals_ns = min(anchor.time_ns + to_ns(_RIVALS_WITHIN * network.crossing_s), until_ns)
        rivals = [rival for rival in anchors if anchor.time_ns <= rival.time_ns < rivals_ns][:_MOST_RIVALS]
        fitted = [(rival, *_fit(network, rival, seen, until_ns)) for rival in rivals]
        best, _, _, arrivals_s = max(fitted, key=lambda each: each[1])
        s_s = arrivals_s[S, stations]
        last_s = max(s_s.max() + _AFTER_LAST_S * unit_s, float(np.median(s_s)) + _AFTER_S * unit_s)
        ends_s = np.minimum(arrivals_s[S] + _AFTER_S * unit_s, last_s)
        return FirstSource(
            best.time_ns + to_ns(arrivals_s[P].min()), until_ns, best.time_ns + (ends_s * NS).astype(int)
        )
    return None
