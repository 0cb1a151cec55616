"""Running a coroutine as the process's main job."""

import asyncio
import contextlib
import signal
from collections.abc import Coroutine
from typing import Any


def run_until_signal(job: Coroutine[Any, Any, None]) -> None:
    """SIGTERM and SIGINT cancel the job, which is a clean end."""

    async def main() -> None:
        task = asyncio.ensure_future(job)
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with contextlib.suppress(asyncio.CancelledError):
            await task

    asyncio.run(main())
