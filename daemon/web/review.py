"""The only routes that change anything. They exist only in a running daemon that has a password.

No cookie stands for a person: every request brings the password in a JSON body, which another site's page neither
knows nor may send.
"""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

from aiohttp import web
from pydantic import ValidationError

from ...stations.errors import InputError
from ..events.message import CandidateRecord, EventMessage
from ..events.part import dumps
from ..formats.report import verdict_sentence
from ..review.guard import Guard
from ..review.revision import ReviewRequest, promoted, revised
from ..store.event_index import Query
from ..store.waveform_files import CANDIDATES_FOLDER, waveform_path
from .jobs import RefusalError, Sources, listed
from .queueing import QUEUE
from .site import Site

log = logging.getLogger(__name__)

_CHANGED = "The event has been revised since you opened it. Look at it again."


@dataclass(frozen=True)
class Desk:
    guard: Guard
    commit: Callable[[EventMessage], None]


def _revision_job(sources: Sources, event_id: str, asked: ReviewRequest, now_ns: int) -> EventMessage:
    assert sources.network is not None
    old = sources.events.message(listed(sources, event_id))
    if old.status == "preliminary":
        raise RefusalError(409, "The event is still being worked on. Try again in a few seconds.")
    if old.revision != asked.revision:
        raise RefusalError(409, _CHANGED)
    try:
        return revised(sources.network, old, waveform_path(sources.folder, event_id), asked, now_ns)
    except InputError as error:
        raise RefusalError(422, str(error)) from None


def _promotion_job(sources: Sources, candidate_id: str, asked: ReviewRequest, now_ns: int) -> EventMessage:
    assert sources.network is not None
    text = sources.events.candidates.text_of(candidate_id)
    if text is None:
        raise RefusalError(404, "There is no such candidate.")
    path = waveform_path(sources.folder / CANDIDATES_FOLDER, candidate_id)
    return promoted(sources.network, CandidateRecord.model_validate_json(text), path, asked, now_ns)


async def _admitted(request: web.Request, guard: Guard) -> ReviewRequest:
    if (
        request.content_type != "application/json"
        or request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin"
    ):
        raise RefusalError(403, "Changes are taken only as JSON, and from no other site's page.")
    try:
        asked = ReviewRequest.model_validate_json(await request.read())
    except ValidationError as error:
        first = error.errors()[0]
        raise RefusalError(400, f"{'.'.join(map(str, first['loc'])) or 'The request'}: {first['msg']}.") from None
    address = request.remote or ""
    wait_s = guard.wait_s(address, time.monotonic())
    if wait_s:
        raise RefusalError(429, f"Too many wrong passwords. Try again in {wait_s} s.")
    if not guard.admits(asked.password, address, time.monotonic()):
        log.warning("A wrong review password came from %s.", address)
        raise RefusalError(403, "The password is wrong.")
    return asked.model_copy(update={"password": ""})


def review_routes(site: Site, desk: Desk) -> list[web.RouteDef]:
    async def review(request: web.Request) -> web.Response:
        asked, name = await _admitted(request, desk.guard), request.match_info["id"]
        job = _promotion_job if request.path.endswith("/promote") else _revision_job
        async with request.app[QUEUE].place() as queue:
            message: EventMessage = await queue.run(job, name, asked, time.time_ns(), needs_network=True)
        if asked.commit:
            # Late data or another person may have come between. From here to the commit nothing else runs.
            last = max((each.revision for each in site.events.find(Query(event_id=name))), default=0)
            if message.revision != last + 1:
                raise RefusalError(409, _CHANGED)
            desk.commit(message)
        body = dumps({"event": message.as_json(), "verdict": verdict_sentence(message)})
        return web.Response(text=body, content_type="application/json")

    return [
        web.post(r"/api/events/{id:[\w-]+}/review", review),
        web.post(r"/api/candidates/{id:[\w-]+}/promote", review),
    ]
