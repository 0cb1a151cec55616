"""The process that does the jobs of a running daemon's routes, so that detection does not notice them.

It is asked over its standard input and answers over its standard output. Each message is a length and a pickle.
"""

import asyncio
import contextlib
import logging
import os
import pickle
import struct
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...pipeline.network import Network
from ..store.event_index import EventIndex
from .jobs import RefusalError, Sources

log = logging.getLogger(__name__)

_LENGTH = struct.Struct("!Q")
_NICENESS = 10  # a tenth of a busy core. At 19 it would get a seventieth, and the pages would stall in a swarm
_JOB_S = 60.0  # a judgement: the longest job takes about a second of a core, so this one hangs
_PIPE_BYTES = 2**20  # about the longest answer


def _packed(content: Any) -> bytes:
    body = pickle.dumps(content, pickle.HIGHEST_PROTOCOL)
    return _LENGTH.pack(len(body)) + body


class Helper:
    """The daemon's end. The process starts at the first job, and again after it has died. One job at a time."""

    def __init__(self, store_path: Path, folder: Path) -> None:
        # -P keeps the working folder off the import path.
        self._command = sys.executable, "-P", "-m", __name__, str(store_path), str(folder)
        self._process: asyncio.subprocess.Process | None = None
        self._network_sent: Network | None = None

    async def run(self, job: Callable[..., Any], arguments: tuple[Any, ...], network: Network | None) -> Any:
        try:
            async with asyncio.timeout(_JOB_S):
                answer = await self._ask(job, arguments, network)
        except (OSError, EOFError) as error:  # a timeout is an OSError
            log.warning("The process that answers HTTP queries failed (%r); the next query starts another.", error)
            await self.stop()
            raise RefusalError(503, "The query could not be finished. Try again.") from None
        if isinstance(answer, RefusalError):
            raise answer
        return answer

    async def _ask(self, job: Callable[..., Any], arguments: tuple[Any, ...], network: Network | None) -> Any:
        if self._process is None or self._process.returncode is not None:
            self._network_sent = None
            pipe = asyncio.subprocess.PIPE
            # In a group of its own, the terminal's Ctrl-C does not reach it.
            self._process = await asyncio.create_subprocess_exec(
                *self._command, stdin=pipe, stdout=pipe, limit=_PIPE_BYTES, process_group=0
            )
        questions, answers = self._process.stdin, self._process.stdout
        assert questions is not None
        assert answers is not None
        if network is self._network_sent:
            network = None  # it is large, and the helper keeps it
        questions.write(_packed((job, arguments, network)))
        self._network_sent = network or self._network_sent
        await questions.drain()
        (length,) = _LENGTH.unpack(await answers.readexactly(_LENGTH.size))
        return pickle.loads(await answers.readexactly(length))

    async def stop(self) -> None:
        process, self._process = self._process, None
        if process:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.communicate()  # its pipes must be emptied before it counts as ended


def _answer(sources: Sources, job: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    try:
        return job(sources, *arguments)
    except RefusalError as refusal:
        return refusal
    except Exception:
        log.exception("An HTTP query failed.")
        return RefusalError(500, "The query failed. The daemon's log says why.")


def _serve(store_path: Path, folder: Path) -> None:
    """Until the daemon closes the pipe, or dies."""
    questions, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not get among the answers
    sources = Sources(EventIndex.read_only(store_path), folder)
    os.nice(_NICENESS)
    with contextlib.suppress(BrokenPipeError), answers:
        while head := questions.read(_LENGTH.size):
            (length,) = _LENGTH.unpack(head)
            job, arguments, network = pickle.loads(questions.read(length))
            sources.network = network or sources.network
            answers.write(_packed(_answer(sources, job, arguments)))
            answers.flush()


if __name__ == "__main__":
    _serve(*map(Path, sys.argv[1:]))
