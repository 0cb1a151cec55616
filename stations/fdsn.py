"""Stations and waveforms from FDSN web services (fdsnws-station 1.1 and fdsnws-dataselect 1.1)."""

import http.client
import logging
import re
import time
import urllib.error
import urllib.request
from collections.abc import Iterator, Mapping
from http import HTTPStatus
from urllib.parse import parse_qsl, urlencode, urlsplit, urlunsplit

from .errors import FocaldError, InputError
from .metadata.inventory import Site
from .units import NS, format_time

log = logging.getLogger(__name__)

# All are judgements.
_TIMEOUT_S = 60.0
_TRIES = 5
_LONGEST_PAUSE_S = 60.0  # whatever a busy server asks for
_MOST_BYTES = 2**29  # as for any file that is read whole
_SHORTEST_NS = 10 * NS  # a request that is too large at this length is refused for some other cause
_BUSY = (
    HTTPStatus.TOO_MANY_REQUESTS,
    HTTPStatus.BAD_GATEWAY,
    HTTPStatus.SERVICE_UNAVAILABLE,
    HTTPStatus.GATEWAY_TIMEOUT,
)


class ServiceError(FocaldError):
    """The service does not answer now, and may later."""


class TooLargeError(InputError):
    """Status 413."""


def is_url(text: str) -> bool:
    return re.match(r"(?i)https?://", text) is not None


def query_url(given: str, service: str, parameters: Mapping[str, str]) -> str:
    """From a data centre's address, or a query's with the user's own parameters."""
    try:
        parts = urlsplit(given)
        is_sound = bool(parts.hostname) and parts.port != 0 and "@" not in parts.netloc
    except ValueError:
        is_sound = False
    if not is_sound:
        raise InputError(
            f"The address of the {service} service is not usable. Write it as https://HOST, with no login."
        )
    root = parts.path.partition("/fdsnws")[0].rstrip("/")
    query = urlencode(dict(parse_qsl(parts.query)) | dict(parameters), safe=":,*?")
    return urlunsplit((parts.scheme, parts.netloc, f"{root}/fdsnws/{service}/1/query", query, ""))


def _once(url: str, timeout_s: float) -> bytes:
    request = urllib.request.Request(url, headers={"User-Agent": "focald"})
    with urllib.request.urlopen(request, timeout=timeout_s) as response:
        content = bytes(response.read(_MOST_BYTES + 1))
        if len(content) > _MOST_BYTES:
            raise TooLargeError(f"{url}: the reply is over {_MOST_BYTES >> 20} MiB. Ask for less.")
        if response.length:  # a read of a given size does not notice a reply that is cut short
            raise http.client.IncompleteRead(content)
    return content


def fetch(url: str, tries: int = _TRIES, timeout_s: float = _TIMEOUT_S) -> bytes:
    """Empty if the service has no such data."""
    for number in range(tries):
        pause_s = 2.0**number
        try:
            return _once(url, timeout_s)
        except urllib.error.HTTPError as error:
            cause = f"status {error.code}"
            if error.code == HTTPStatus.REQUEST_ENTITY_TOO_LARGE:
                raise TooLargeError(
                    f"{url}: too much is asked for ({cause}). Name a network or stations in it."
                ) from None
            if error.code not in _BUSY and error.code < HTTPStatus.INTERNAL_SERVER_ERROR:
                words = " ".join(error.read(300).decode(errors="replace").split())
                raise InputError(f"{url}: refused with {cause} ({words!r}). Check the address.") from None
            asked = error.headers.get("Retry-After", "")
            pause_s = min(float(asked), _LONGEST_PAUSE_S) if asked.isascii() and asked.isdigit() else pause_s
        except (OSError, http.client.HTTPException) as error:
            cause = str(getattr(error, "reason", None) or type(error).__name__)
        if number < tries - 1:
            log.warning("%s does not answer (%s); trying again in %g s.", urlsplit(url).netloc, cause, pause_s)
            time.sleep(pause_s)
    raise ServiceError(f"{url} does not answer ({cause}). Check the address, or try again later.")


def inventory_url(given: str) -> str:
    return query_url(given, "station", {"level": "response", "format": "xml", "nodata": "204"})


def waveforms(given: str, site: Site, start_ns: int, end_ns: int) -> Iterator[bytes]:
    """miniSEED, in as many parts as the service needs."""
    parameters = {
        "network": site.network,
        "station": site.station,
        "starttime": format_time(start_ns).removesuffix("Z"),
        "endtime": format_time(end_ns).removesuffix("Z"),
        "nodata": "204",
    }
    if not dict(parse_qsl(urlsplit(given).query)).keys() & {"channel", "cha"}:
        parameters["channel"] = ",".join(site.selectors())
    try:
        yield fetch(query_url(given, "dataselect", parameters))
    except TooLargeError:
        if end_ns - start_ns <= _SHORTEST_NS:
            raise
        middle_ns = (start_ns + end_ns) // 2
        yield from waveforms(given, site, start_ns, middle_ns)
        yield from waveforms(given, site, middle_ns, end_ns)
