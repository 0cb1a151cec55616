"""Event work in other processes. A crash or a hang there costs one job, not the pool."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from ...pipeline.network import Network
from ...stations.errors import FocaldError
from ..network_pool import adopt
from ..processes import kill_pool, process_pool, yield_processor

log = logging.getLogger(__name__)

_START_S = 60.0  # more for a process's first job: its imports take seconds, and far longer on a loaded machine
Result = TypeVar("Result")


class WorkerError(FocaldError):
    """A job raised, crashed its process or ran out of time."""


class Workers:
    """Each process is a pool of its own, so that one can be ended without the others."""

    def __init__(
        self,
        network: Network,
        count: int,
        timeout_s: float,
        spares: list[ProcessPoolExecutor] | None = None,
        niceness: int = 0,
    ) -> None:
        self._niceness = niceness
        self.count, self.network, self._timeout_s, self._spares = count, network, timeout_s, spares
        self._pools: set[ProcessPoolExecutor] = set()
        self._started: set[ProcessPoolExecutor] = set()
        self._idle = [self._new_pool() for _ in range(count)]
        self._queues: tuple[deque[asyncio.Future[ProcessPoolExecutor]], ...] = (deque(), deque())  # urgent first

    def _new_pool(self) -> ProcessPoolExecutor:
        if self._spares:
            pool = self._spares.pop()
        else:
            pool = process_pool(1, yield_processor, self._niceness)
        self._pools.add(pool)
        return pool

    async def _acquire(self, urgent: bool) -> ProcessPoolExecutor:
        if self._idle:
            return self._idle.pop(0)
        turn: asyncio.Future[ProcessPoolExecutor] = asyncio.get_running_loop().create_future()
        self._queues[not urgent].append(turn)
        return await turn

    def _release(self, pool: ProcessPoolExecutor) -> None:
        for queue in self._queues:
            while queue:
                if not (turn := queue.popleft()).cancelled():
                    turn.set_result(pool)
                    return
        self._idle.append(pool)

    async def warm_up(self) -> None:
        await asyncio.gather(*(self.run(int, urgent=True) for _ in range(self.count)))

    async def run(self, job: Callable[..., Result], *arguments: Any, urgent: bool) -> Result:
        """If the process dies the job gets a fresh one, since the cause may lie outside it."""
        pool = await self._acquire(urgent)
        try:
            for is_last_try in (False, True):
                timeout_s = self._timeout_s + (0 if pool in self._started else _START_S)
                try:
                    async with asyncio.timeout(timeout_s):
                        if pool not in self._started:
                            await asyncio.wrap_future(pool.submit(adopt, self.network))
                            self._started.add(pool)
                        return await asyncio.wrap_future(pool.submit(job, *arguments))
                except TimeoutError:
                    pool, _ = self._replace(pool)
                    raise WorkerError(f"no result after {timeout_s:g} s") from None
                except (BrokenProcessPool, BrokenPipeError):
                    pool, ending = self._replace(pool)
                    log.warning(
                        "A worker process died (%s)%s.", ending, "" if is_last_try else "; trying its job again"
                    )
                except Exception as error:
                    raise WorkerError(f"{type(error).__name__}: {error}") from error
            raise WorkerError("its worker process died twice")
        finally:
            self._release(pool)

    def _replace(self, pool: ProcessPoolExecutor) -> tuple[ProcessPoolExecutor, str]:
        """A fresh pool, and how the old one ended."""
        self._pools.discard(pool)
        self._started.discard(pool)
        ending = kill_pool(pool)
        return self._new_pool(), ending

    def close(self) -> None:
        for pool in self._pools:
            kill_pool(pool)
