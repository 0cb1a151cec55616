"""Waveform files, folders and SDS archives, read in time order."""

import glob
import logging
import mmap
import tempfile
import warnings
from array import array
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from .errors import InputError
from .inventory import StreamId, clean_location
from .mseed import BadRecordError, Record, decode, encode, read_header, record_length, starts_record

log = logging.getLogger(__name__)

_SMALLEST_RECORD_BYTES = 64
_OPEN_FILES = 256


def _list_files(paths: Sequence[Path]) -> list[Path]:
    files: set[Path] = set()
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder. Check the path.")
        files.update((p for p in path.rglob("*") if p.is_file()) if path.is_dir() else [path])
    return sorted(files)


def _map(path: Path) -> mmap.mmap:
    try:
        with path.open("rb") as file:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from None


def _scan(path: Path) -> Iterator[tuple[int, int, int, int]]:
    """Start, end, offset and length of each record. Damage costs only the records that it touches."""
    size = path.stat().st_size
    offset = skipped = 0
    if size:
        with _map(path) as data:
            while offset < size and skipped < max(2**16, offset - skipped):
                try:
                    length = record_length(data[offset : offset + 512]) or size
                    header = read_header(data[offset : offset + length])
                    yield header.start_ns, header.end_ns, offset, length
                except BadRecordError:
                    length = _SMALLEST_RECORD_BYTES
                    skipped += length
                offset += length
    if skipped >= offset:
        log.warning("%s is not miniSEED, nor any format that ObsPy reads; it is left out.", path)
    elif skipped:
        log.warning("%s: %d bytes are not miniSEED; the rest is read.", path, skipped + max(size - offset, 0))


def _foreign_records(path: Path) -> list[Record]:
    """The traces of a file that is not miniSEED, if ObsPy knows its format."""
    if not path.stat().st_size:
        return []
    with _map(path) as data:
        # ObsPy would unpickle such a file, which can run code.
        if starts_record(data[:8]) or data.find(b"obspy.core.stream", 0, 100) >= 0:
            return []
    import obspy

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            traces = obspy.read(glob.escape(str(path)), check_compression=False)
    except Exception:  # each of ObsPy's readers fails in its own way
        return []
    return [
        Record(
            StreamId(s.network, s.station, clean_location(s.location), s.channel),
            s.starttime.ns,
            s.sampling_rate,
            trace.data,
        )
        for trace in traces
        if (s := trace.stats).npts and s.sampling_rate > 0 and trace.data.dtype.kind in "if"
    ]


class Archive:
    """An index of every record under some paths."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._files = _list_files(paths)
        self._converted: tempfile.TemporaryDirectory[str] | None = None
        entries = array("q")
        for number, path in enumerate(self._files):
            if records := _foreign_records(path):
                self._converted = self._converted or tempfile.TemporaryDirectory(prefix="focald-")
                path = self._files[number] = Path(self._converted.name) / str(number)
                path.write_bytes(b"".join(raw for record in records for raw in encode(record, 4096, 3)))
            for entry in _scan(path):
                entries.extend((*entry, number))
        if not entries:
            raise InputError(f"{', '.join(map(str, paths))}: no waveforms. Give waveform files or their folder.")
        self._index = np.frombuffer(entries, dtype=np.int64).reshape(-1, 5)

    def __len__(self) -> int:
        return len(self._index)

    def raw_records(self, start_ns: int | None = None, end_ns: int | None = None) -> Iterator[bytes]:
        """The records that touch a time range, earliest start first."""
        index = self._index
        if start_ns is not None and end_ns is not None:
            index = index[(index[:, 1] > start_ns) & (index[:, 0] < end_ns)]
        mapped: dict[int, mmap.mmap] = {}
        for row in np.argsort(index[:, 0], kind="stable"):
            _, _, offset, length, number = index[row].tolist()
            if number not in mapped:
                if len(mapped) >= _OPEN_FILES:
                    mapped.pop(next(iter(mapped))).close()
                mapped[number] = _map(self._files[number])
            yield mapped[number][offset : offset + length]


def decoded(raw_records: Iterable[bytes]) -> Iterator[Record]:
    damaged = 0
    for raw in raw_records:
        try:
            if record := decode(raw):
                yield record
        except BadRecordError:
            damaged += 1
    if damaged:
        log.warning("%d damaged records were left out.", damaged)
