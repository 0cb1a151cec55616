"""Where chunks run: in local processes, or on a Dask cluster. Either survives a lost worker."""

import logging
import pickle
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import lru_cache
from typing import Protocol, cast

from ...pipeline.network import Network
from ...stations.errors import FocaldError, InputError
from ..processes import kill_pool, process_pool
from .chunks import ChunkResult, Job, run_chunk

log = logging.getLogger(__name__)

_TRIES = 3  # one death may be chance; three show that the job is the cause


class Executor(Protocol):
    width: int

    def submit(self, job: Job) -> Callable[[], ChunkResult]:
        """Start a job. Calling what is returned waits for its result."""

    def close(self) -> None: ...


@lru_cache(maxsize=1)
def _unpickled(network: bytes) -> Network:
    """A worker keeps one network from job to job, and with it all that is cached for it."""
    return cast(Network, pickle.loads(network))


def _run_chunk(network: bytes, job: Job) -> ChunkResult:
    return run_chunk(_unpickled(network), job)


class LocalProcesses:
    """`started` is a pool of that width whose processes have loaded their modules while the parent read its files."""

    def __init__(self, network: Network, width: int, started: ProcessPoolExecutor | None = None) -> None:
        self.width, self._pickled = width, pickle.dumps(network)
        self._pool = started or process_pool(width)
        self._waiting: dict[int, tuple[Job, Future[ChunkResult]]] = {}

    def _start(self, pool: ProcessPoolExecutor, job: Job) -> Future[ChunkResult]:
        try:
            return pool.submit(_run_chunk, self._pickled, job)
        except BrokenProcessPool as error:
            broken: Future[ChunkResult] = Future()
            broken.set_exception(error)
            return broken

    def submit(self, job: Job) -> Callable[[], ChunkResult]:
        self._waiting[id(job)] = job, self._start(self._pool, job)
        return lambda: self._result(job)

    def _result(self, job: Job) -> ChunkResult:
        for _ in range(_TRIES):
            try:
                result = self._waiting[id(job)][1].result()
                del self._waiting[id(job)]
                return result
            except BrokenProcessPool:
                log.warning("A worker process was lost; its chunks are run again.")
                kill_pool(self._pool)
                self._pool = process_pool(self.width)
                for key, (other, future) in self._waiting.items():
                    if future.cancelled() or future.exception():
                        self._waiting[key] = other, self._start(self._pool, other)
        raise FocaldError("Worker processes keep dying, perhaps for lack of memory. Run it again with fewer --jobs.")

    def close(self) -> None:
        kill_pool(self._pool)


class Cluster:
    """Dask itself runs a lost worker's jobs again."""

    def __init__(self, network: Network, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. Install focald with the cluster extra: pip install '.[cluster]'"
            ) from None
        try:
            self._client = Client(address, timeout=15)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {address} ({error}). Check the address.") from None
        self._network = network
        self.width = max(sum(self._client.nthreads().values()), 1)

    def submit(self, job: Job) -> Callable[[], ChunkResult]:
        future = self._client.submit(run_chunk, self._network, job, pure=False)

        def result() -> ChunkResult:
            try:
                return cast(ChunkResult, future.result())
            except FocaldError:
                raise
            except Exception as error:
                raise FocaldError(
                    f"A job failed on the cluster ({type(error).__name__}: {error}). Its workers need this version of "
                    "focald, and the waveforms, cache_dir and --out at the same paths."
                ) from None

        return result

    def close(self) -> None:
        self._client.close()
