"""Pools of worker processes that end with their parent."""

import contextlib
import faulthandler
import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from typing import Any

from . import logs


def _start(
    initializer: Callable[..., None] | None, arguments: tuple[Any, ...], logging: tuple[bool, bool] | None
) -> None:
    if logging:
        logs.start_logging(*logging)
    # The parent decides when work stops, though a terminal or systemd signals the whole group.
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    faulthandler.enable(2)  # a crash in a compiled library then says where
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    if initializer:
        initializer(*arguments)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def process_pool(count: int, initializer: Callable[..., None] | None = None, *arguments: Any) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(
        count, multiprocessing.get_context("spawn"), _start, (initializer, arguments, logs.settings)
    )


def yield_processor(niceness: int) -> None:
    """From now on this process gives way to others: at 10 it gets a tenth of a busy core, and at 19 next to none."""
    os.nice(niceness)


def _load(modules: tuple[str, ...]) -> None:
    for name in modules:
        import_module(name)
    gc.freeze()  # the modules stay for good, so no collection need scan them


@contextlib.contextmanager
def spare_pools(count: int, *modules: str, width: int = 1) -> Iterator[list[ProcessPoolExecutor]]:
    """Pools whose processes import modules while the parent does other things. Take them from the list."""
    pools = [process_pool(width, _load, modules) for _ in range(count)]
    try:
        for pool in pools * width:
            pool.submit(int)  # each job starts a process
        yield pools
    finally:
        for pool in pools:
            kill_pool(pool)


def kill_pool(pool: ProcessPoolExecutor) -> str:
    """Stop at once, even in the middle of a job. Returns how its processes ended, for when they had died already."""
    # The executor has no public way to do this before Python 3.14.
    processes = list((pool._processes or {}).values())
    for process in processes:
        process.kill()
    pool.shutdown(wait=True, cancel_futures=True)
    codes = [process.exitcode or 0 for process in processes]
    return ", ".join(f"signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"status {code}" for code in codes)
