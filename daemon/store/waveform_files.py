"""Each event's records as a miniSEED file, kept within limits of age and size."""

import contextlib
import logging
import time
from collections.abc import Iterable, Mapping
from pathlib import Path

from ...stations.errors import InputError
from ...stations.metadata.inventory import StreamId
from ...stations.records.mseed import Axis, Record, encode
from ..config.keys import RetentionConfig
from ..output import write_whole

log = logging.getLogger(__name__)

CANDIDATES_FOLDER = "candidates"  # in the state folder, with waveforms of its own
CANDIDATES_SHARE = 0.1  # of `retention.waveform_mb`, beside that. A judgement: few are ever promoted
_RECORD_BYTES = 1024  # a window is short, so longer records would be mostly padding


def waveform_path(state_dir: Path, event_id: str) -> Path:
    return state_dir / "waveforms" / f"{event_id}.mseed"


def _encoded(record: Record, axis: Axis | None) -> bytes:
    """As miniSEED 2, which more programs read, if that can hold it."""
    fits_2 = all(len(code) <= most for code, most in zip(record.stream, (2, 5, 2, 3), strict=True))
    version = 2 if fits_2 and axis is None else 3
    return b"".join(encode(record, _RECORD_BYTES, version, axis))


def keep_waveforms(
    state_dir: Path, event_id: str, records: Iterable[Record], axes: Mapping[StreamId, Axis | None] | None = None
) -> None:
    """`axes` are those that the station file lacks. An event matters more, so a failure here is only logged."""
    axes = axes or {}
    content = b"".join(_encoded(record, axes.get(record.stream)) for record in records)
    try:
        write_whole(waveform_path(state_dir, event_id), content)
    except InputError as error:
        log.error("The waveforms of %s are not kept: %s", event_id, error.__context__)


def move_waveforms(from_dir: Path, to_dir: Path, name: str) -> None:
    """If they are there."""
    with contextlib.suppress(FileNotFoundError):
        waveform_path(to_dir, name).parent.mkdir(exist_ok=True)
        waveform_path(from_dir, name).replace(waveform_path(to_dir, name))


def prune_waveforms(state_dir: Path, retention: RetentionConfig, share: float = 1.0) -> None:
    files = []
    for path in waveform_path(state_dir, "*").parent.glob("*.mseed"):
        with contextlib.suppress(FileNotFoundError):  # a candidate's may be moved meanwhile
            files.append((path.stat(), path))
    total_bytes = 0
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
        total_bytes += status.st_size
        if (
            total_bytes > share * retention.waveform_mb * 1e6
            or time.time() - status.st_mtime > retention.waveform_days * 86400
        ):
            path.unlink(missing_ok=True)
