"""Shared array types, and time as whole nanoseconds since 1970 UTC."""

from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

NS = 1_000_000_000
# Open ends of time: half the range of 64 bits, so that adding a span to one cannot overflow.
EARLIEST_NS = -(2**62)
LATEST_NS = 2**62
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_ns(seconds: float) -> int:
    return round(seconds * NS)


def to_datetime(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time_ns // 1000)


def from_datetime(moment: datetime) -> int:
    """A time without a zone is UTC."""
    aware = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return (aware - _EPOCH) // timedelta(microseconds=1) * 1000


def format_time(time_ns: int) -> str:
    """ISO 8601 to the nearest millisecond."""
    return to_datetime(time_ns + 500_000).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def parse_time(text: str) -> int:
    return from_datetime(datetime.fromisoformat(text))


def moment_nm_of(mw: float) -> float:
    """By the IASPEI definition of Mw."""
    return float(10 ** (1.5 * mw + 9.1))
