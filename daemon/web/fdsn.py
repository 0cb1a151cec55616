"""The FDSN event service."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from http import HTTPStatus
from typing import Any
from xml.sax.saxutils import quoteattr

from aiohttp import web

from ...stations.units import format_time
from ..formats.export import FDSN_HEAD
from ..formats.quakeml import FOOT, HEAD
from ..store.event_index import Listed
from . import jobs
from .jobs import MOST_EVENTS, RefusalError
from .parameters import PARAMETERS, query_of, read_parameters
from .queueing import QUEUE, Queue

routes = web.RouteTableDef()
BASE = "/fdsnws/event/1"
_VERSION = "1.2.0"
PICKED_EVENTS_A_JOB = 5  # each about 100 kB and 15 ms with 30 stations; other requests get a turn between jobs
BARE_EVENTS_A_JOB = 50  # each about 4 kB and 1 ms
_STALLED_S = 60.0  # a judgement: a client that takes no part in this time has stopped, and loses its place


def error_text(request: web.Request, status: int, reason: str) -> str:
    """In the form that the FDSN's common specification lays down."""
    root = f"{request.scheme}://{request.host}"
    paragraphs = (
        f"Error {status}: {HTTPStatus(status).phrase}",
        reason,
        f"Usage details are available from {root}{BASE}/application.wadl",
        f"Request:\n{root}{request.raw_path}",
        f"Request Submitted:\n{format_time(time.time_ns())}",
        f"Service version:\n{_VERSION}",
    )
    return "\n\n".join(paragraphs) + "\n"


def batches(events: Sequence[Listed], size: int) -> list[Sequence[Listed]]:
    return [events[first : first + size] for first in range(0, len(events), size)]


async def _parts(queue: Queue, events: Sequence[Listed], values: Mapping[str, Any]) -> AsyncIterator[bytes]:
    if values.get("format") == "text":
        yield FDSN_HEAD.encode()
        for batch in batches(events, BARE_EVENTS_A_JOB):
            yield await queue.run(jobs.as_fdsn_text, batch)
    else:
        with_picks = values.get("includearrivals") == "true"
        yield HEAD.encode()
        for batch in batches(events, PICKED_EVENTS_A_JOB if with_picks else BARE_EVENTS_A_JOB):
            yield await queue.run(jobs.as_quakeml, batch, with_picks)
        yield FOOT.encode()


async def send(request: web.Request, response: web.StreamResponse, parts: AsyncIterator[bytes]) -> None:
    """The next part is made only when the client has taken the last."""
    try:
        await response.prepare(request)
        if request.method != "HEAD":
            async for part in parts:
                async with asyncio.timeout(_STALLED_S):
                    await response.write(part)
    except BaseException:
        # The status has been sent. Only a broken connection can tell the client that the reply is not whole.
        if request.transport:
            request.transport.abort()
        raise


@routes.get(f"{BASE}/query")
async def query(request: web.Request) -> web.StreamResponse:
    values = read_parameters(request.query)
    async with request.app[QUEUE].place() as queue:
        events = await queue.run(jobs.find, query_of(values, MOST_EVENTS + 1))
        if not events and values.get("nodata") == "404":
            raise RefusalError(404, "No event matches.")
        if not events:
            return web.Response(status=204)
        media_type = "text/plain" if values.get("format") == "text" else "application/xml"
        response = web.StreamResponse(headers={"Content-Type": f"{media_type}; charset=utf-8"})
        with contextlib.suppress(ConnectionError):  # the client has gone
            await send(request, response, _parts(queue, events, values))
        return response


@routes.get(f"{BASE}/version")
async def version(_: web.Request) -> web.Response:
    return web.Response(text=_VERSION)


@routes.get(BASE + "/{kind:catalogs|contributors}")
async def names(request: web.Request) -> web.Response:
    tag = request.match_info["kind"].title()
    return web.Response(text=f"<{tag}><{tag[:-1]}>focald</{tag[:-1]}></{tag}>", content_type="application/xml")


@routes.get(f"{BASE}/application.wadl")
async def description(request: web.Request) -> web.Response:
    parameters = "".join(
        f'<param name="{name}" style="query" type="xs:{kind}"/>' for name, (_, kind) in PARAMETERS.items()
    )
    text = (
        '<application xmlns="http://wadl.dev.java.net/2009/02" xmlns:xs="http://www.w3.org/2001/XMLSchema">'
        f"<resources base={quoteattr(f'{request.scheme}://{request.host}{BASE}/')}>"
        f'<doc title="Limits">A query that would give over {MOST_EVENTS} events gets status 413.</doc>'
        f'<resource path="query"><method name="GET" id="query"><request>{parameters}</request></method></resource>'
        "</resources></application>"
    )
    return web.Response(text=text, content_type="application/xml")
