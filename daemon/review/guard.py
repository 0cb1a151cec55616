"""The password for writing, with a limit on guesses."""

import hmac
import math
from collections import deque

# Judgements: a person may mistype, and a guesser gets under 30,000 tries a day from any number of addresses.
_SPAN_S = 60.0
_MOST_FROM_ONE = 5
_MOST_FROM_ALL = 20


class Guard:
    def __init__(self, password: str) -> None:
        self._password = password.encode()
        self._wrong: deque[tuple[float, str]] = deque()  # when, and from where

    def wait_s(self, address: str, now_s: float) -> int:
        """Until a password from there is looked at again. A right one waits too, or it could be told from the wrong."""
        while self._wrong and self._wrong[0][0] <= now_s - _SPAN_S:
            self._wrong.popleft()
        own = sum(where == address for _, where in self._wrong)
        if own < _MOST_FROM_ONE and len(self._wrong) < _MOST_FROM_ALL:
            return 0
        return math.ceil(self._wrong[0][0] + _SPAN_S - now_s)

    def admits(self, given: str, address: str, now_s: float) -> bool:
        is_right = hmac.compare_digest(given.encode(errors="replace"), self._password)
        if not is_right:
            self._wrong.append((now_s, address))
        return is_right
