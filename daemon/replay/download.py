"""Waveforms from a web service, kept in the replay's working folder so that a run can resume."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.progress import track

from ...stations.errors import InputError
from ...stations.fdsn import waveforms
from ...stations.metadata.inventory import Site
from ...stations.records.archive import Span
from ...stations.units import EARLIEST_NS, LATEST_NS, NS
from ..output import write_whole

_REQUEST_NS = 3600 * NS  # a judgement: a few MB of one station
_MARGIN_NS = 150 * NS  # on each side, for the triggers to warm up and the longest waves to pass


def download(url: str, sites: Sequence[Site], span_ns: Span, work: Path) -> list[Path]:
    if span_ns[0] == EARLIEST_NS or span_ns[1] == LATEST_NS or span_ns[0] >= span_ns[1]:
        raise InputError("Waveforms from a web service need --start, and a later --end.")
    end_ns, paths = span_ns[1] + _MARGIN_NS, []
    requests = [(start_ns, site) for start_ns in range(span_ns[0] - _MARGIN_NS, end_ns, _REQUEST_NS) for site in sites]
    for start_ns, site in track(requests, description="Downloading", console=Console(stderr=True)):
        stop_ns = min(start_ns + _REQUEST_NS, end_ns)
        name = hashlib.sha256(repr((url, site.code, start_ns, stop_ns)).encode()).hexdigest()[:24]
        paths.append(work / "downloads" / f"{name}.mseed")
        if not paths[-1].exists():
            write_whole(paths[-1], b"".join(waveforms(url, site, start_ns, stop_ns)))
    paths = [path for path in paths if path.stat().st_size]
    if not paths:
        raise InputError(f"{url}: the service has no waveforms of these stations then. Check --start and --end.")
    return paths
