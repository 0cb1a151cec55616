"""The read-only HTTP routes."""

import contextlib
from collections.abc import AsyncIterator
from typing import TYPE_CHECKING

from aiohttp import web
from prometheus_client import generate_latest

from ..stations.errors import InputError
from .config import HttpConfig
from .message import dumps

if TYPE_CHECKING:
    from .service import Service

_EVENTS_LISTED = 100


def _verdict(problems: list[str]) -> web.Response:
    return web.Response(status=503 if problems else 200, text="\n".join(problems or ["ok"]) + "\n")


def _application(service: "Service") -> web.Application:
    routes = web.RouteTableDef()

    @routes.get("/metrics")
    async def metrics(_: web.Request) -> web.Response:
        content_type = "text/plain; version=0.0.4; charset=utf-8"
        return web.Response(body=generate_latest(service.metrics.registry), headers={"Content-Type": content_type})

    @routes.get("/healthz")
    async def health(_: web.Request) -> web.Response:
        return _verdict(service.health_problems())

    @routes.get("/readyz")
    async def readiness(_: web.Request) -> web.Response:
        return _verdict(service.readiness_problems())

    @routes.get("/api/events")
    async def events(_: web.Request) -> web.Response:
        return web.json_response({"events": service.store.newest(_EVENTS_LISTED)[::-1]}, dumps=dumps)

    @routes.get("/api/events/{id}")
    async def event(request: web.Request) -> web.Response:
        if revisions := service.store.revisions(request.match_info["id"]):
            return web.json_response(revisions[-1], dumps=dumps)
        raise web.HTTPNotFound(text="No such event.\n")

    application = web.Application()
    application.add_routes(routes)
    return application


@contextlib.asynccontextmanager
async def serving_http(service: "Service", config: HttpConfig) -> AsyncIterator[str]:
    """Serve while the context lasts, and yield the address."""
    runner = web.AppRunner(_application(service), access_log=None, shutdown_timeout=1.0)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, config.host, config.port).start()
        except OSError as error:
            raise InputError(
                f"Cannot listen on {config.host}:{config.port} ({error.strerror}). Set another http.port."
            ) from None
        yield f"http://{config.host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
