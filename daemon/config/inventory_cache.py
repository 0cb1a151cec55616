"""A web service's stations, kept on disk so that focald starts without the service."""

import hashlib
import logging
import os
import time
from pathlib import Path

from ...stations.errors import FocaldError, InputError
from ...stations.fdsn import fetch, inventory_url
from ...stations.metadata.inventory import Site
from ...stations.metadata.readers import read_sites

log = logging.getLogger(__name__)

_FRESH_S = 3600.0  # a judgement: commands in a row ask once, and a reload soon sees a change
_PATIENCE_S = 10.0  # where there is a copy to fall back on


def _download(url: str, path: Path) -> tuple[Site, ...]:
    """The copy is replaced only by one that can be read."""
    content = fetch(url, tries=1, timeout_s=_PATIENCE_S) if path.exists() else fetch(url)
    if not content:
        raise InputError(f"{url}: the service has no such stations. Check the network's code, and any times.")
    new = path.with_suffix(f".{os.getpid()}.xml")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        new.write_bytes(content)
        sites = read_sites(new)
        new.replace(path)
    except OSError as error:
        raise InputError(f"{path.parent}: cannot be written ({error.strerror}). Set another cache_dir.") from None
    except InputError as error:
        raise InputError(str(error).replace(str(new), url)) from None
    finally:
        new.unlink(missing_ok=True)
    return sites


def sites_of(stations: Path | str, cache_dir: Path) -> tuple[Site, ...]:
    """From a file or folder, or from an address."""
    if isinstance(stations, Path):
        return read_sites(stations)
    url = inventory_url(stations)
    path = cache_dir / f"stations-{hashlib.sha256(url.encode()).hexdigest()[:16]}.xml"
    if path.exists() and 0 <= time.time() - path.stat().st_mtime < _FRESH_S:
        return read_sites(path)
    try:
        return _download(url, path)
    except FocaldError as error:
        if not path.exists():
            raise
        log.warning("%s The copy in %s is used.", error, path)
        return read_sites(path)
