"""One connection to a SeedLink server: the greeting, commands and reads."""

import asyncio
import ssl
from dataclasses import dataclass, field
from typing import cast

from .wire import Parser, ProtocolError

# By judgement: with the time for the answer, a stall shows in half the 10 s for which a backlog's streams are awaited.
PROBE_S = 4.0
_READ_BYTES = 65536
_GATHER_S = 0.05  # by judgement: half a step of the detector, and a hundredth of what a record takes to fill


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int
    timeout_s: float = 30.0
    protocol: int | None = None  # None takes the newest that the server offers
    tls: ssl.SSLContext | None = None
    login: str | None = field(default=None, repr=False)  # the arguments of AUTH

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


class Connection:
    """One TCP session, with a deadline on every read."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, timeout_s: float) -> None:
        self._reader, self._writer, self._timeout_s = reader, writer, timeout_s
        self.parser = Parser()
        self._is_trickling = False
        self.version = 3
        self.banner = ""
        self.reply = ""  # to the last command, made printable

    @classmethod
    async def open(cls, endpoint: Endpoint) -> "Connection":
        async with asyncio.timeout(endpoint.timeout_s):
            connection = cls(
                *await asyncio.open_connection(endpoint.host, endpoint.port, ssl=endpoint.tls), endpoint.timeout_s
            )
        try:
            await connection._greet(endpoint.protocol, endpoint.login)
        except BaseException:
            connection.close()
            raise
        return connection

    async def _greet(self, protocol: int | None, login: str | None) -> None:
        self.send("HELLO")
        self.banner = await self._line()
        if not self.banner.lower().startswith("seedlink"):
            raise ProtocolError(f"it greets with {self.banner[:200]!r}, not as a SeedLink server does")
        await self._line()
        if protocol != 3 and "SLPROTO:4.0" in self.banner and await self.ask("SLPROTO 4.0"):
            self.version = 4
        elif protocol == 4 or login:
            raise ProtocolError("it does not offer protocol 4")
        if login and not await self.ask(f"AUTH {login}"):
            secret = login.split()[-1]
            raise ProtocolError(f'it refuses our credentials, and says "{self.reply.replace(secret, "***")}"')
        if self.version == 3 and {"CAP", "EXTREPLY"} <= set(self.banner.split()):
            await self.ask("CAPABILITIES EXTREPLY")  # without it, such a server gives no reason for an error

    def send(self, command: str) -> None:
        self._writer.write(command.encode("ascii", errors="replace") + b"\r\n")

    async def ask(self, command: str) -> bool:
        self.send(command)
        self.reply = await self._line()
        return self.reply.startswith("OK")

    async def _line(self) -> str:
        while (line := self.parser.line()) is None:
            await self.receive()
        return line

    async def receive(self) -> None:
        await self._receive(self._timeout_s)

    async def _receive(self, timeout_s: float) -> None:
        async with asyncio.timeout(timeout_s):
            data = await self._reader.read(_READ_BYTES)
        if not data:
            words = self.parser.last_words()
            saying = f', saying "{words}"' if words else ""
            raise ConnectionResetError(f"the server closed the connection{saying}")
        self._is_trickling = len(data) < _READ_BYTES // 2
        self.parser.feed(data)

    async def gather(self) -> None:
        """Let other tasks run. Live records come one by one, and cost far less when several are taken at a time."""
        if not self._is_trickling:
            await asyncio.sleep(0)
            return
        transport = cast(asyncio.Transport, self._writer.transport)
        transport.pause_reading()
        await asyncio.sleep(_GATHER_S)
        if not transport.is_closing():
            transport.resume_reading()

    async def receive_or_probe(self) -> None:
        """Servers send no heartbeat, so ask for one after a short silence."""
        silence_s = min(self._timeout_s / 2, PROBE_S)
        try:
            await self._receive(silence_s)
        except TimeoutError:
            self.send("INFO ID")
            await self._receive(self._timeout_s - silence_s)

    def close(self) -> None:
        self._writer.transport.abort()
