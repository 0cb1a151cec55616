"""`focald replay`: an archive through the same detector and workers as live data."""

import asyncio
import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from rich.console import Console
from rich.progress import track

from ..pipeline.detector import Detector, windows_in
from ..pipeline.network import Network
from ..stations.archive import Archive, decoded
from ..stations.errors import FocaldError, InputError
from ..stations.mseed import Record
from .catalogue import Catalogue
from .config import Config
from .flow import Flow
from .mechanism_json import Json
from .message import dumps
from .output import write_whole
from .quakeml import quakeml_text
from .waveform_files import waveform_keeper
from .workers import Workers

log = logging.getLogger(__name__)


async def _find_events(
    network: Network, detector: Detector, records: Iterator[Record], config: Config, out: Path
) -> tuple[list[Json], Counter[str]]:
    latest: dict[str, Json] = {}
    workers = Workers(network, config.worker_count, config.job_timeout_s)
    windows = windows_in(detector, records)
    try:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(workers.warm_up())
            flow = Flow(
                workers,
                Catalogue(lambda message: latest.update({message["id"]: message})),
                tasks,
                keep=waveform_keeper(out),
            )
            while window := await asyncio.to_thread(next, windows, None):
                await flow.submit(window)
    finally:
        workers.close()
    return sorted(latest.values(), key=lambda message: (message["origin"]["time"], message["id"])), flow.outcomes


def prepare_folder(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
        (out / "events.jsonl").touch()
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror}). Give another folder with --out.") from None


def replay(network: Network, archive: Archive, out: Path, config: Config) -> list[Json]:
    detector = Detector(network)
    raw_records = track(archive.raw_records(), "Replaying", len(archive), console=Console(stderr=True))
    events, outcomes = asyncio.run(_find_events(network, detector, decoded(raw_records), config, out))
    unknown = ", ".join(sorted(map(str, detector.unknown_streams))[:6])
    if not detector.records["used"]:
        raise InputError(
            f"None of the waveforms ({unknown}) belongs to a channel of the station file at that time. "
            "Check the codes and the epochs' dates."
        )
    if unknown:
        log.warning(
            "%d streams are not in the station file at that time and were left out: %s.",
            len(detector.unknown_streams),
            unknown,
        )
    write_whole(out / "events.jsonl", "".join(dumps(event) + "\n" for event in events))
    write_whole(out / "events.xml", quakeml_text(events))
    if outcomes["failed"]:
        raise FocaldError(
            f"Work on {outcomes['failed']} detections failed, as logged above. The other events are in {out}."
        )
    return events
