"""Whether the data are live. Their dates cannot say, since a recording may be played at its real speed."""

import math
from collections import deque

from ...stations.units import EARLIEST_NS, NS

# All are judgements.
_WATCHED_S = 4.0  # the pace is judged over this long
_MOST_GAIN_S = 3.0  # on the clock within that time. Records that come in bursts gain a little, and a backlog far more


class Pace:
    """The lag is the clock less the newest sample's time. It is steady when the data are live."""

    def __init__(self) -> None:
        self.newest_ns = EARLIEST_NS
        self._lags_s: deque[tuple[float, float]] = deque()  # when the newest sample moved on, and the lag then
        self._least_lag_s = math.inf

    def note(self, newest_ns: int, now_s: float) -> None:
        if newest_ns <= self.newest_ns:
            return
        self.newest_ns = newest_ns
        self._lags_s.append((now_s, now_s - newest_ns / NS))
        self._least_lag_s = min(self._least_lag_s, self._lags_s[-1][1])
        while len(self._lags_s) > 1 and self._lags_s[1][0] <= now_s - _WATCHED_S:
            self._lags_s.popleft()

    def age_s(self, time_ns: int, now_s: float) -> float:
        """Since data of that time would have come, had they come as promptly as any have."""
        return now_s - self._least_lag_s - time_ns / NS

    @property
    def is_live(self) -> bool:
        if not self._lags_s:
            return False
        (first_s, first_lag_s), (last_s, last_lag_s) = self._lags_s[0], self._lags_s[-1]
        return last_s - first_s >= _WATCHED_S and first_lag_s - last_lag_s < _MOST_GAIN_S
