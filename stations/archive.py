"""Waveform files, folders and SDS archives, read in time order."""

import logging
import mmap
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from .errors import InputError
from .mseed import BadRecordError, read_header, record_length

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
        log.warning("%s is not miniSEED; it is left out.", path)
    elif skipped:
        log.warning("%s: %d bytes are not miniSEED; the rest is read.", path, skipped + max(size - offset, 0))


class Archive:
    """An index of every record under some paths."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._files = _list_files(paths)
        entries = array("q")
        for number, path in enumerate(self._files):
            for entry in _scan(path):
                entries.extend((*entry, number))
        if not entries:
            raise InputError(f"{', '.join(map(str, paths))}: no miniSEED records. Give miniSEED files or their folder.")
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
