"""Stretches of time for which no station's data came. Any earthquake in one is missing from the catalogue."""

from bisect import bisect_right

from ..stations.units import EARLIEST_NS, NS

_SHORTEST_NS = 5 * NS


class Outages:
    def __init__(self) -> None:
        self._starts_ns: list[int] = []  # of the stretches with data, in order
        self._ends_ns: list[int] = []

    def resume_at(self, finished_ns: int) -> None:
        self.saw(EARLIEST_NS, finished_ns)

    def saw(self, start_ns: int, end_ns: int) -> None:
        first = bisect_right(self._ends_ns, start_ns - _SHORTEST_NS)
        stop = bisect_right(self._starts_ns, end_ns + _SHORTEST_NS)
        if first < stop:
            start_ns, end_ns = min(start_ns, self._starts_ns[first]), max(end_ns, self._ends_ns[stop - 1])
        self._starts_ns[first:stop], self._ends_ns[first:stop] = [start_ns], [end_ns]

    def passed(self, complete_ns: int) -> list[tuple[int, int]]:
        """The outages that end before a time, each given once."""
        found = []
        while len(self._starts_ns) > 1 and self._starts_ns[1] <= complete_ns:
            found.append((self._ends_ns.pop(0), self._starts_ns.pop(1)))
            self._starts_ns[0] = EARLIEST_NS  # backfill of what has been given is no news
        return found
