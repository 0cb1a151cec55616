"""Event work in other processes. A crash or a hang there costs one job, not the pool."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from ..pipeline.detector import Window
from ..pipeline.event import Event, add_mechanism, locate_event
from ..pipeline.network import Network
from ..stations.errors import FocaldError
from .mechanism_json import Json
from .message import event_json
from .processes import kill_pool, process_pool

log = logging.getLogger(__name__)

JOB_TIMEOUT_S = 120.0
Result = TypeVar("Result")
_network: Network  # in a worker


class WorkerError(FocaldError):
    """A job raised, crashed its process or ran out of time."""


def _adopt(network: Network) -> None:
    global _network
    _network = network


def origin_job(window: Window) -> tuple[Event, Json] | None:
    event = locate_event(_network, window)
    return (event, event_json(_network, event, "preliminary")) if event else None


def mechanism_job(window: Window, event: Event) -> Json:
    return event_json(_network, add_mechanism(_network, window, event), "final")


class Workers:
    """Each process is a pool of its own, so that one can be ended without the others."""

    def __init__(self, network: Network, count: int) -> None:
        self.count = count
        self._network = network
        self._pools: set[ProcessPoolExecutor] = set()
        self._idle: asyncio.Queue[ProcessPoolExecutor] = asyncio.Queue()
        for _ in range(count):
            self._idle.put_nowait(self._new_pool())

    def _new_pool(self) -> ProcessPoolExecutor:
        pool = process_pool(1, _adopt, self._network)
        self._pools.add(pool)
        return pool

    async def warm_up(self) -> None:
        await asyncio.gather(*(self.run(int) for _ in range(self.count)))

    async def run(self, job: Callable[..., Result], *arguments: Any) -> Result:
        """A job is tried twice if its process dies, since the cause may lie outside it."""
        try:
            return await self._run_once(job, arguments)
        except BrokenProcessPool:
            log.warning("A worker process died; trying its job once more.")
        try:
            return await self._run_once(job, arguments)
        except BrokenProcessPool:
            raise WorkerError("its worker process died twice") from None

    async def _run_once(self, job: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
        pool = await self._idle.get()
        try:
            async with asyncio.timeout(JOB_TIMEOUT_S):
                # The first job starts the process, which blocks while it is handed the network.
                return await asyncio.wrap_future(await asyncio.to_thread(pool.submit, job, *arguments))
        except (BrokenProcessPool, TimeoutError) as error:
            self._pools.discard(pool)
            kill_pool(pool)
            pool = self._new_pool()
            if isinstance(error, TimeoutError):
                raise WorkerError(f"no result after {JOB_TIMEOUT_S:g} s") from None
            raise
        except Exception as error:
            raise WorkerError(f"{type(error).__name__}: {error}") from error
        finally:
            self._idle.put_nowait(pool)

    def close(self) -> None:
        for pool in self._pools:
            kill_pool(pool)
