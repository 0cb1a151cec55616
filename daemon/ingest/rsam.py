"""Real-time seismic amplitude (Endo & Murray 1991): each minute's mean size of the vertical's swings."""

from collections import defaultdict

import numpy as np

from ...pipeline.network import Network
from ...stations.metadata.inventory import StreamId
from ...stations.records.mseed import Record
from ...stations.units import NS

_MINUTE_NS = 60 * NS
_SILENT_MINUTES = 2  # behind the middle station; a judgement, over what the longest records take
_LEAST_SHARE = 0.5  # of a minute's samples. A judgement: with fewer it gives no value


class Rsam:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._is_used: dict[StreamId, bool] = {}
        self._chosen: dict[str, StreamId] = {}  # a station's first vertical to be heard
        self._sums: dict[str, dict[int, list[float]]] = defaultdict(dict)  # by minute: of the sizes, and of the seconds

    def _takes(self, record: Record) -> bool:
        stream = record.stream
        if stream not in self._is_used:
            channel = self._network.sites[self._network.index[stream.site]].channel_at(stream, record.start_ns)
            is_vertical = channel is not None and channel.is_steep
            self._is_used[stream] = is_vertical and self._chosen.setdefault(stream.site, stream) == stream
        return self._is_used[stream]

    def add(self, record: Record) -> None:
        """Sizes are about the record's own mean, which takes out an offset and the longest waves."""
        if not self._takes(record):
            return
        sizes, minutes, first = np.abs(record.samples - record.samples.mean()), self._sums[record.stream.site], 0
        for minute in range(record.start_ns // _MINUTE_NS, (record.end_ns - 1) // _MINUTE_NS + 1):
            stop = round(((minute + 1) * _MINUTE_NS - record.start_ns) / NS * record.rate_hz)
            part, sums = sizes[first:stop], minutes.setdefault(minute, [0.0, 0.0])
            sums[0] += float(part.sum()) / record.rate_hz
            sums[1] += len(part) / record.rate_hz
            first = stop
        for old in sorted(minutes)[:-2]:
            del minutes[old]

    def counts(self) -> dict[str, float]:
        """By station, of its last whole minute. One that has fallen silent has none."""
        values, newest = {}, sorted(max(minutes) for minutes in self._sums.values())
        for code, minutes in self._sums.items():
            size, seconds = minutes.get(max(minutes) - 1, (0.0, 0.0))
            if seconds >= _LEAST_SHARE * _MINUTE_NS / NS and max(minutes) >= newest[len(newest) // 2] - _SILENT_MINUTES:
                values[code] = size / seconds
        return values
