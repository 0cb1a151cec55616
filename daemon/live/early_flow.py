"""Glimpses in, early messages out. One is in work at a time, so a swarm slows them and never piles them up."""

import asyncio
import logging
import time

from ...pipeline.event import Event
from ..early.ledger import Ledger, Word
from ..early.lookout import Glimpse, Lookout, has_enough_s, mechanism_of, origins_in
from ..network_pool import with_network
from .workers import WorkerError, Workers

log = logging.getLogger(__name__)


class EarlyFlow:
    def __init__(self, lookout: Lookout, ledger: Ledger, workers: Workers, tasks: asyncio.TaskGroup) -> None:
        self._lookout, self._ledger, self._workers, self._tasks = lookout, ledger, workers, tasks
        self._is_looking = self._is_inverting = False
        self._to_invert: dict[Word, Event] = {}  # only each word's newest view

    def glimpse(self) -> Glimpse | None:
        return self._lookout.glimpse(time.monotonic(), self._is_looking)

    def step(self, glimpse: Glimpse | None, finished_ns: int) -> None:
        self._lookout.withdraw_unconfirmed(finished_ns, time.monotonic())
        if glimpse:
            self._is_looking = True
            self._tasks.create_task(self._look(glimpse))

    async def _look(self, glimpse: Glimpse) -> None:
        try:
            for event, found in await self._workers.run(with_network, origins_in, glimpse, urgent=True):
                word = self._lookout.file(glimpse, found, time.monotonic())
                if word and has_enough_s(event):
                    self._to_invert[word] = event
        except WorkerError as error:
            log.warning("No early word could be had of %s: %s", glimpse.window.window_id, error)
        self._is_looking = False
        if self._to_invert and not self._is_inverting:
            self._is_inverting = True
            self._tasks.create_task(self._invert())

    async def _invert(self) -> None:
        """Words that have no tensor yet go first."""
        while self._to_invert:
            word = min(self._to_invert, key=lambda word: word.sent.mechanism is not None)
            event = self._to_invert.pop(word)
            if not word.is_open:
                continue
            try:
                found = await self._workers.run(with_network, mechanism_of, event, urgent=False)
            except WorkerError as error:
                log.warning("No early tensor could be had for %s: %s", word.sent.early_id, error)
                continue
            if self._lookout.fresh_for_s(found.origin.time_ns, time.monotonic()) > 0:
                self._ledger.saw_mechanism(word, found)
        self._is_inverting = False
