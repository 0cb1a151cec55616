"""Putting the routes together and listening."""

import asyncio
import contextlib
import errno
import socket
from collections.abc import AsyncIterator, Callable, Iterable
from functools import partial
from importlib.resources import files

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry, Metric, generate_latest
from prometheus_client.registry import Collector

from ...stations.errors import FocaldError, InputError
from ..config.keys import HttpConfig
from . import api, fdsn
from .geography import geography_routes, tile_source
from .jobs import RefusalError
from .pacing import Paced
from .queueing import QUEUE, Queue
from .site import Site

_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_RETRY_AFTER_S = 5  # a judgement: most replies take far less
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def _pages() -> Iterable[web.RouteDef]:
    def serve(path: str, name: str, text: str) -> web.RouteDef:
        async def page(_: web.Request) -> web.Response:
            return web.Response(text=text, content_type=_MEDIA_TYPES[name.rpartition(".")[2]])

        return web.get(path, page)

    for file in (files(__package__) / "static").iterdir():
        yield serve("/" if file.name == "index.html" else f"/static/{file.name}", file.name, file.read_text("utf-8"))


class _Snapshot(Collector):
    def __init__(self, registry: CollectorRegistry) -> None:
        self._metrics = list(registry.collect())

    def collect(self) -> list[Metric]:
        return self._metrics


def service_routes(
    registry: CollectorRegistry, health: Callable[[], list[str]], readiness: Callable[[], list[str]]
) -> list[web.RouteDef]:
    # Writing out a large network's metrics would stall the event loop.
    paced = Paced(lambda: asyncio.to_thread(generate_latest, _Snapshot(registry)))

    async def metrics(_: web.Request) -> web.Response:
        body = await paced.body()
        return web.Response(body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    async def verdict(request: web.Request) -> web.Response:
        problems = health() if request.path == "/healthz" else readiness()
        return web.Response(status=503 if problems else 200, text="\n".join(problems or ["ok"]) + "\n")

    return [web.get("/metrics", metrics), web.get("/healthz", verdict), web.get("/readyz", verdict)]


async def _add_headers(tiles: str, _: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    policy = f"default-src 'self'; img-src 'self'{tiles}"
    response.headers.setdefault("Content-Security-Policy", policy)


@web.middleware
async def _explain_refusals(request: web.Request, handler: Handler) -> web.StreamResponse:
    is_fdsn = request.path.startswith(fdsn.BASE)
    try:
        return await handler(request)
    except RefusalError as refusal:
        status, reason = refusal.status, refusal.reason
    except web.HTTPNotFound:
        if not is_fdsn:
            raise
        status, reason = 404, "This service has no such method."
    text = fdsn.error_text(request, status, reason) if is_fdsn else f"{reason}\n"
    headers = {"Retry-After": str(_RETRY_AFTER_S)} if status == 503 else {}
    return web.Response(
        status=status, body=text.encode(errors="replace"), headers=headers, content_type="text/plain", charset="utf-8"
    )


def _cannot_listen(config: HttpConfig, error: OSError) -> FocaldError:
    """Only what waiting cannot cure is bad input, for after that systemd does not try again."""
    problem = f"Cannot listen on {config.host}:{config.port} ({error.strerror or error})."
    if error.errno == errno.EADDRINUSE:
        return FocaldError(f"{problem} Stop the other `focald run` or `focald view`, or set another http.port.")
    if error.errno == errno.EACCES:
        return InputError(f"{problem} Set an http.port above 1023.")
    cure = "Set http.host to an address of this machine."
    if isinstance(error, socket.gaierror) and error.errno != socket.EAI_AGAIN:
        return InputError(f"{problem} {cure}")
    return FocaldError(f"{problem} The network may not be up yet. {cure}")


@contextlib.asynccontextmanager
async def serving_http(site: Site, config: HttpConfig, more: Iterable[web.RouteDef] = ()) -> AsyncIterator[str]:
    """Serve while the context lasts, and yield the address."""
    application = web.Application(middlewares=[_explain_refusals])
    application[QUEUE] = queue = Queue(site)
    application.add_routes(
        [*_pages(), *api.routes, api.stations_route(site), api.early_route(site), *fdsn.routes, *more]
    )
    application.add_routes(geography_routes(config, site.report))
    application.on_response_prepare.append(partial(_add_headers, tile_source(config)))
    # A request is cancelled when its client goes.
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1.0, handler_cancellation=True)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, config.host, config.port).start()
        except OSError as error:
            raise _cannot_listen(config, error) from None
        yield f"http://{f'[{config.host}]' if ':' in config.host else config.host}:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()
        await queue.close()
