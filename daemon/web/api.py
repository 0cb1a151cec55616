"""The JSON API, which the pages use."""

from collections.abc import Callable
from typing import Any

from aiohttp import web

from ..events.part import dumps
from ..formats.export import FORMATS
from . import jobs
from .pacing import Paced
from .parameters import query_of, read_parameters
from .queueing import QUEUE
from .site import Site

routes = web.RouteTableDef()
_EVENT = r"/api/events/{id:[\w-]+}"
_USUAL_LIMIT = 200
_CANDIDATE_PARAMETERS = ("starttime", "endtime", "limit", "offset")


def _json(body: bytes) -> web.Response:
    return web.Response(body=body, content_type="application/json", charset="utf-8")


async def _work(request: web.Request, job: Callable[..., Any], *arguments: Any, needs_network: bool = False) -> Any:
    async with request.app[QUEUE].place() as queue:
        return await queue.run(job, *arguments, needs_network=needs_network)


@routes.get("/api/events")
async def events(request: web.Request) -> web.Response:
    return _json(await _work(request, jobs.summaries, query_of(read_parameters(request.query), _USUAL_LIMIT)))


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
            "latitude": network.frame.latitude,
            "longitude": network.frame.longitude,
            "stations": rows,
        }
        return dumps(content).encode()

    paced = Paced(describe)

    async def stations(_: web.Request) -> web.Response:
        return _json(await paced.body())

    return web.get("/api/stations", stations)
