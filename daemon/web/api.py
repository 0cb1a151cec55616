"""The JSON API, which the pages use."""

import contextlib
from collections.abc import AsyncIterator, Callable
from dataclasses import replace
from typing import Any

from aiohttp import web

from ..events.part import dumps
from ..formats.export import FORMATS
from . import jobs
from .fdsn import BARE_EVENTS_A_JOB, PICKED_EVENTS_A_JOB, batches, send
from .pacing import Paced
from .parameters import query_of, read_parameters
from .queueing import QUEUE
from .site import Site

routes = web.RouteTableDef()
_EVENT = r"/api/events/{id:[\w-]+}"
_USUAL_LIMIT = 200
# With and without picks: as many as can be written well within a request's time.
_MOST_EXPORTED_WHOLE, _MOST_EXPORTED = 5000, 100_000
_CANDIDATE_PARAMETERS = ("starttime", "endtime", "limit", "offset")


def _json(body: bytes) -> web.Response:
    return web.Response(body=body, content_type="application/json", charset="utf-8")


async def _work(request: web.Request, job: Callable[..., Any], *arguments: Any, needs_network: bool = False) -> Any:
    async with request.app[QUEUE].place() as queue:
        return await queue.run(job, *arguments, needs_network=needs_network)


@routes.get("/api/events")
async def events(request: web.Request) -> web.Response:
    return _json(await _work(request, jobs.summaries, query_of(read_parameters(request.query), _USUAL_LIMIT)))


@routes.get("/api/dots")
async def dots(request: web.Request) -> web.Response:
    after = read_parameters(request.query, ("offset",)).get("offset", 1) - 1
    return _json(await _work(request, jobs.dots, after))


@routes.get("/api/export/{format:" + "|".join(FORMATS) + "}")
async def export(request: web.Request) -> web.StreamResponse:
    form, query = request.match_info["format"], query_of(read_parameters(request.query), _MOST_EXPORTED + 1)
    writer = FORMATS[form]

    async def parts() -> AsyncIterator[bytes]:
        head, foot = writer.ends()
        yield head.encode()
        size = PICKED_EVENTS_A_JOB if writer.needs_whole_messages else BARE_EVENTS_A_JOB
        for number, batch in enumerate(batches(found, size)):
            yield (writer.separator if number else "").encode() + await queue.run(jobs.export_part, batch, form)
        yield foot.encode()

    most = _MOST_EXPORTED_WHOLE if writer.needs_whole_messages else _MOST_EXPORTED
    async with request.app[QUEUE].place() as queue:
        found = await queue.run(jobs.selected, replace(query, limit=min(query.limit, most + 1)))
        if len(found) > most:
            raise jobs.RefusalError(413, f"Over {most} events are selected. Select fewer, or use `focald export`.")
        disposition = f'attachment; filename="events.{writer.ending}"'
        headers = {"Content-Type": f"{writer.media_type}; charset=utf-8", "Content-Disposition": disposition}
        response = web.StreamResponse(headers=headers)
        with contextlib.suppress(ConnectionError):  # the client has gone
            await send(request, response, parts())
        return response


@routes.get("/api/candidates")
async def candidates(request: web.Request) -> web.Response:
    values = read_parameters(request.query, _CANDIDATE_PARAMETERS)
    return _json(await _work(request, jobs.candidates, query_of(values, _USUAL_LIMIT)))


@routes.get(_EVENT)
async def event(request: web.Request) -> web.Response:
    return _json(await _work(request, jobs.last_revision, request.match_info["id"]))


@routes.get(f"{_EVENT}/revisions")
async def revisions(request: web.Request) -> web.Response:
    return _json(await _work(request, jobs.revisions, request.match_info["id"]))


@routes.get(f"{_EVENT}/traces")
async def traces(request: web.Request) -> web.Response:
    return _json(await _work(request, jobs.traces, request.match_info["id"], needs_network=True))


@routes.get(_EVENT + "/download/{format:" + "|".join([*FORMATS, "miniseed"]) + "}")
async def download(request: web.Request) -> web.StreamResponse:
    def attachment(ending: str) -> dict[str, str]:
        return {"Content-Disposition": f'attachment; filename="{event_id}.{ending}"'}

    event_id, form = request.match_info["id"], request.match_info["format"]
    if form == "miniseed":
        return web.FileResponse(await _work(request, jobs.waveform_file, event_id), headers=attachment("mseed"))
    writer = FORMATS[form]
    body = await _work(request, jobs.exported, event_id, form)
    return web.Response(body=body, content_type=writer.media_type, charset="utf-8", headers=attachment(writer.ending))


def early_route(site: Site) -> web.RouteDef:
    async def early(_: web.Request) -> web.Response:
        return _json(dumps({"early": site.early()}).encode())

    return web.get("/api/early", early)


def stations_route(site: Site) -> web.RouteDef:
    async def describe() -> bytes:
        network, status = site.network(), site.station_status()
        rows = [
            {"code": s.code, "latitude": s.latitude, "longitude": s.longitude, "elevation_m": s.elevation_m}
            | status.get(s.code, {})
            for s in network.sites
        ]
        content = {
            "live": site.problems is not None,
            "problems": site.problems() if site.problems else [],
            "can_review": site.can_review,
            "has_field": bool(network.learned.digest),
            "latitude": network.frame.latitude,
            "longitude": network.frame.longitude,
            "stations": rows,
        }
        return dumps(content).encode()

    paced = Paced(describe)

    async def stations(_: web.Request) -> web.Response:
        return _json(await paced.body())

    return web.get("/api/stations", stations)
