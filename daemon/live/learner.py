"""Learning by itself: when to learn again, in a process that yields to all else, and when the field has changed."""

import asyncio
import contextlib
import logging
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from ...stations.errors import FocaldError
from ...stations.units import EARLIEST_NS, NS, parse_time
from ..config.keys import Config
from ..config.learned_folder.head import HEAD_FILE, Head, read_head
from ..config.learned_folder.swap import in_force, previous_of
from ..processes import kill_pool, process_pool, yield_processor
from ..store.event_index import EventIndex
from ..store.waveform_files import waveform_path

log = logging.getLogger(__name__)

OUTCOMES = ("learned", "failed")
_POLL_S = 2.0
_LISTING_S = 600.0  # between looks at the waveforms' folder, which may hold thousands of files
_GROWTH = 0.25  # a judgement: fewer new events than this share change little
_MOST_NEW_EVENTS = 1000  # half of the sketches that a field keeps, so that none of a swarm goes unseen
_LONGEST_S = 6 * 3600.0  # ten times what 20,000 events take on one free core


def _learn(config: Config, folder: Path) -> str:
    """In the learning process, which alone needs these imports."""
    yield_processor(19)
    from ..learning.report import summary
    from ..learning.run import learn_into

    return summary(learn_into(config, [config.state_path], folder, 1, lambda step: None))


def _heads(folder: Path) -> list[Head | None]:
    """Of the field in force, and of the last."""
    heads: list[Head | None] = []
    for path in (in_force(folder), previous_of(folder)):
        try:
            heads.append(read_head(path))
        except FocaldError:
            heads.append(None)
    return heads


def _stamp(folder: Path) -> tuple[Path, int, int] | None:
    """It changes when the field does."""
    try:
        status = (in_force(folder) / HEAD_FILE).stat()
    except OSError:
        return None
    return folder, status.st_ino, status.st_mtime_ns


def has_enough_new(config: Config, events: EventIndex, newest: Head | None) -> bool:
    if newest is None:
        return events.count_since(EARLIEST_NS) >= config.learning.min_new_events
    enough = max(config.learning.min_new_events, min(_GROWTH * newest.learned_from.events, _MOST_NEW_EVENTS))
    return events.count_since(parse_time(newest.learned_from.last) + NS) >= enough


def is_retention_near(config: Config, newest: Head | None) -> bool:
    """Whether waveforms that no field has seen are halfway to being removed, by their age or their size."""
    seen_s, unseen = parse_time(newest.made) / NS if newest else 0.0, []
    for path in waveform_path(config.state_path, "*").parent.glob("*.mseed"):
        with contextlib.suppress(FileNotFoundError):
            unseen.append(path.stat())
    unseen = [status for status in unseen if status.st_mtime > seen_s]
    age_days = max((time.time() - status.st_mtime for status in unseen), default=0) / 86400
    size_mb = sum(status.st_size for status in unseen) / 1e6
    return age_days > config.retention.waveform_days / 2 or size_mb > config.retention.waveform_mb / 2


class Learner:
    """`on_field` is told the digest of each field that appears in the folder, whoever put it there."""

    def __init__(self, events: EventIndex, config: Callable[[], Config], on_field: Callable[[str], None]) -> None:
        self._events, self._config, self._on_field = events, config, on_field
        self._stamp: tuple[Path, int, int] | None = None
        self._newest: Head | None = None  # after `focald unlearn` this is the one put aside, so it is not made again
        self._tried_at, self._tried_count = -float("inf"), 0
        self._listed_at = -float("inf")
        self.outcomes: Counter[str] = Counter()
        self.is_learning = False

    async def run(self) -> None:
        while True:
            config = self._config()
            if config.learning.auto and config.learned_path:
                await self._look(config.learned_path)
                if await self._is_due(config):
                    await self._try(config, config.learned_path)
                    continue
            await asyncio.sleep(_POLL_S)

    async def _look(self, folder: Path) -> None:
        stamp = _stamp(folder)
        if stamp != self._stamp:
            self._stamp, heads = stamp, await asyncio.to_thread(_heads, folder)
            self._newest = max(filter(None, heads), key=lambda head: head.made, default=None)
            if heads[0]:
                self._on_field(heads[0].digest)

    async def _is_due(self, config: Config) -> bool:
        has_waited = time.monotonic() - self._tried_at >= config.learning.interval_s
        if not has_waited or self._events.count_since(EARLIEST_NS) == self._tried_count:
            return False
        if has_enough_new(config, self._events, self._newest):
            return True
        if time.monotonic() - self._listed_at < _LISTING_S:
            return False
        self._listed_at = time.monotonic()
        return await asyncio.to_thread(is_retention_near, config, self._newest)

    async def _try(self, config: Config, folder: Path) -> None:
        """Whatever goes wrong here, the old field stays and the daemon goes on."""
        self._tried_count, self.is_learning = self._events.count_since(EARLIEST_NS), True
        log.info("Learning from %d events.", self._tried_count)
        pool = process_pool(1)
        try:
            async with asyncio.timeout(_LONGEST_S):
                log.info("Learned: %s", await asyncio.wrap_future(pool.submit(_learn, config, folder)))
            self.outcomes["learned"] += 1
        except Exception as error:
            log.error("Learning failed, and the field stays as it is. %s", str(error) or type(error).__name__)
            self.outcomes["failed"] += 1
        finally:
            kill_pool(pool)
            self._tried_at, self.is_learning = time.monotonic(), False
