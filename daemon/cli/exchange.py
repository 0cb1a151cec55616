"""Commands that show results, or hand them to other tools."""

import sys
from pathlib import Path

import click

from .options import PATH, config_argument, events_argument


@click.command()
@events_argument
@click.option(
    "--format", "form", type=click.Choice(["quakeml", "csv", "geojson", "meca", "readings", "text"]), required=True
)
@click.option("--event", "name", help="Only this one: a part of an id or origin time, or `best`.")
@click.option("--out", type=PATH, help="A file; by default standard output.")
def export(events_path: Path, form: str, name: str | None, out: Path | None) -> None:
    """Write events.jsonl, or the daemon's state folder, in another format."""
    from ..events.reader import choose_event, stored_events
    from ..formats.export import FORMATS
    from ..output import write_parts

    writer = FORMATS[form]
    with stored_events(events_path) as stored:
        chosen = [choose_event(events_path, stored, name)] if name else stored
        parts = writer.parts(event.message() if writer.needs_whole_messages else event.headline() for event in chosen)
        if out:
            write_parts(out, parts)
            click.echo(f"Wrote {out}.", err=True)
        else:
            sys.stdout.writelines(parts)


@click.command()
@config_argument
@events_argument
@click.option("--port", type=click.IntRange(0, 65535), help="By default the configuration's; 0 takes a free one.")
def view(config_path: Path, events_path: Path, port: int | None) -> None:
    """Serve the web pages over a replay's output folder."""
    import asyncio
    import time

    from ..config.keys import load_config
    from ..config.survey import build_network, report_path
    from ..events.reader import stored_candidates, stored_events
    from ..events.station_health import RECALLED_EVENTS, StationHealth
    from ..runner import run_until_signal
    from ..store.event_index import EventIndex
    from ..web.server import serving_http
    from ..web.site import Site

    config = load_config(config_path)
    http = config.http if port is None else config.http.model_copy(update={"port": port})
    folder = events_path if events_path.is_dir() else events_path.parent

    async def forever(site: Site, count: int) -> None:
        async with serving_http(site, http) as address:
            click.echo(f"{count} events at {address} (Ctrl-C stops it)", err=True)
            await asyncio.Event().wait()

    with stored_events(events_path) as stored:
        network, health = build_network(config), StationHealth()
        health.recall(event.message() for event in stored[-RECALLED_EVENTS:])
        index = EventIndex.over(stored, time.time_ns(), stored_candidates(events_path))
        site = Site(
            index, folder, lambda: network, lambda: health.status(network.index), report=lambda: report_path(config)
        )
        run_until_signal(forever(site, len(stored)))
