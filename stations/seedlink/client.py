"""An asyncio SeedLink client that reconnects and resumes."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable

from ..records.mseed import BadRecordError, Record, decode, read_header
from ..records.skips import Skips
from ..units import NS, format_time
from .connection import PROBE_S, Connection, Endpoint
from .future import FutureGuard
from .selection import Selection
from .subscription import subscribe
from .wire import Data, End, ProtocolError, printable

log = logging.getLogger(__name__)

# The pause before connecting again doubles between these. By judgement, so that a blip costs under a second, and
# a server that is down is asked twice a minute.
_SHORTEST_RETRY_S = 0.25
_LONGEST_RETRY_S = 30.0
_ROLL_CALL_TIMEOUTS = 3  # before silent stations are named; by judgement, so that a slow channel can fill a record
_ANSWER_S = 1.0  # to a probe; by judgement, many round trips
_DAMAGED = "Records are damaged. Check the logger and its link; `focald -v run` gives the fault of each."
_FUTURE = (
    "Records are dated over a minute ahead of this machine's clock. Set whichever clock is wrong; "
    "if it is this machine's, they are then asked for again."
)


def decoded(packet: Data, skip: Callable[[str, str], None]) -> Record | None:
    """None if the packet holds no samples. A damaged one goes to `skip`, with its name and the cause."""
    try:
        return decode(packet.payload)
    except Exception as error:  # the server would send the same record after a restart, so none may end the process
        name = _name_of(packet)
        log.debug("Dropped a record of %s: %s", name, printable(str(error)))
        skip(name, _DAMAGED)
        return None


def _name_of(packet: Data) -> str:
    try:
        return printable(str(read_header(packet.payload).stream))
    except (BadRecordError, ArithmeticError):
        return "a stream with no readable header"


class Client:
    """Streams some sites from one server into `deliver`, for ever.

    It resumes by time, which survives a server's restart and the wrap of its numbers; the receiver drops what
    comes twice. Sequence numbers serve only where a server refuses time requests.

    `resume_ns` is asked at each connection for the time to begin at, or None for the next records to come. It is one
    time for all stations, since some servers keep one cursor for a connection.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        selection: Selection,
        deliver: Callable[[Record], Awaitable[None]],
        resume_ns: Callable[[], int | None],
        wall_ns: Callable[[], int] = time.time_ns,
    ) -> None:
        self.endpoint = endpoint
        self.connected = False
        self.connections = 0
        self.answered_at = -math.inf
        self.rejected: Counter[str] = Counter()
        self.skips = Skips()
        self._selection = selection
        self._deliver, self._resume_ns = deliver, resume_ns
        self._sequences: dict[str, int] = {}
        self._future = FutureGuard(wall_ns)
        self._missed_ns: int | None = None  # the start of the records that were refused by a wrong clock
        self._must_ask_again = False

    @property
    def is_cut_off(self) -> bool:
        """Whether the server may have data that cannot reach us. An idle one answers the probes."""
        return not self.connected or time.monotonic() > self.answered_at + PROBE_S + _ANSWER_S

    def ask_again(self) -> None:
        """Deliver nothing more from this connection, and make a new one."""
        self._must_ask_again = True

    async def run(self) -> None:
        pause_s = _SHORTEST_RETRY_S
        while True:
            began = time.monotonic()
            try:
                await self._session()
                pause_s = _SHORTEST_RETRY_S
            except (OSError, ProtocolError) as error:
                log.warning("SeedLink %s: %s; trying again.", self.endpoint, str(error) or "no answer in time")
            lasted_s = time.monotonic() - began
            pause_s = min(2 * pause_s, _LONGEST_RETRY_S)
            if lasted_s > _LONGEST_RETRY_S:
                pause_s = _SHORTEST_RETRY_S
            await asyncio.sleep(pause_s)

    async def _session(self) -> None:
        connection = await Connection.open(self.endpoint)
        self.answered_at = time.monotonic()
        try:
            await self._subscribe(connection)
            self.connected = True
            self.connections += 1
            roll_call_at = time.monotonic() + _ROLL_CALL_TIMEOUTS * self.endpoint.timeout_s
            while True:
                self.answered_at = time.monotonic()
                self._watch_the_clock()
                await self._take_messages(connection)
                if self._must_ask_again:
                    return
                if time.monotonic() > roll_call_at:
                    roll_call_at = math.inf
                    self._name_the_silent()
                await connection.gather()
                await connection.receive_or_probe()
        finally:
            self.connected = False
            connection.close()

    async def _take_messages(self, connection: Connection) -> None:
        try:
            for message in connection.parser.messages():
                if isinstance(message, End):
                    raise ProtocolError("the server ended the stream")
                if isinstance(message, Data) and not self._must_ask_again:
                    await self._take(message)
        finally:
            for line in self.skips.take_news():
                log.warning("SeedLink %s: left out %s", self.endpoint, line)

    def _watch_the_clock(self) -> None:
        missed_ns = self._future.take_missed_ns()
        if missed_ns is not None:
            log.info("SeedLink %s: the clock is right; asking again from %s.", self.endpoint, format_time(missed_ns))
            self._missed_ns = missed_ns
            self.ask_again()

    def _name_the_silent(self) -> None:
        """Some servers answer OK for a station that they have never heard of."""
        silent = [site.code for site in self._selection.sites if site.code not in self._sequences]
        if silent:
            log.warning("SeedLink %s has sent nothing for %s.", self.endpoint, ", ".join(silent))

    def _skip_damaged(self, name: str, why: str) -> None:
        self.rejected["damaged"] += 1
        self.skips.add(name, why)

    async def _take(self, packet: Data) -> None:
        record = decoded(packet, self._skip_damaged)
        if record is None:
            return
        if self._future.is_future(record):
            self._future.note(record, is_refused=True)
            self.rejected["future"] += 1
            self.skips.add(printable(str(record.stream)), _FUTURE)
            self._sequences.setdefault(record.stream.site, packet.sequence - 1)
            return
        if self._future.is_refusing(record.stream):
            self._watch_the_clock()
            if self._must_ask_again:
                return
        self._future.note(record, is_refused=False)
        self._missed_ns = None
        await self._deliver(record)
        self._sequences[record.stream.site] = packet.sequence

    def _start_ns(self) -> int | None:
        self._watch_the_clock()
        resume_ns = self._resume_ns()
        if self._missed_ns is None:
            return resume_ns
        if resume_ns is None:
            return self._missed_ns - NS
        return min(resume_ns, self._missed_ns - NS)

    async def _subscribe(self, connection: Connection) -> None:
        start_ns = self._start_ns()
        self._must_ask_again = False
        answers = await subscribe(connection, self._selection, start_ns, self._sequences)
        for complaint in answers.complaints():
            log.warning("SeedLink %s %s", self.endpoint, complaint)
        log.info(
            "SeedLink %s: streaming %d stations, protocol %d.",
            self.endpoint,
            answers.accepted,
            connection.version,
        )
