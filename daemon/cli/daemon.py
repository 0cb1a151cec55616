"""The commands that run the whole chain, or serve it."""

import signal
import sys
from contextlib import closing
from datetime import datetime
from pathlib import Path

import click

from ...stations.errors import InputError
from .learning import progress
from .options import PATH, Number, config_argument, waveforms_argument

_TIME = click.DateTime(["%Y-%m-%d" + clock for clock in ("", "T%H:%M", "T%H:%M:%S", "T%H:%M:%S%z")])


@click.command()
@config_argument
def run(config_path: Path) -> None:
    """Run the daemon."""
    # A stop during the start is as clean as one later.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)

    from ..config.keys import load_config
    from ..processes import spare_pools

    # The workers' imports are the longest part of a start, so they begin first.
    with spare_pools(load_config(config_path).worker_count, "focald.daemon.events.work") as spares:
        from ..live.startup import run_daemon

        run_daemon(config_path, spares)


@click.command()
@config_argument
@click.argument("waveforms", nargs=-1, required=True)
@click.option("--out", required=True, type=PATH, metavar="DIR", help="Where to write events.jsonl and events.xml.")
@click.option("--start", type=_TIME, help="The first time to process, in UTC.")
@click.option("--end", type=_TIME, help="The time at which to stop.")
@click.option("--jobs", type=click.IntRange(1, 1024), help="Local processes; by default the configuration's workers.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster, whose workers must see the same folders.")
@click.option("--chunk", "chunk_s", type=Number(10), help="Seconds of data in each job; by default 5 to 60 minutes.")
@click.option(
    "--waveforms/--no-waveforms", "keeps_waveforms", default=True, help="Keep each event's records, for `focald view`."
)
@click.option("--learn", "learns", is_flag=True, help="Replay, learn into DIR/learned, and replay with that.")
def replay(
    config_path: Path,
    waveforms: tuple[str, ...],
    out: Path,
    start: datetime | None,
    end: datetime | None,
    jobs: int | None,
    scheduler: str | None,
    chunk_s: float | None,
    keeps_waveforms: bool,
    learns: bool,
) -> None:
    """Process waveform files, folders, an SDS archive, or what an FDSN web service has from --start to --end.

    If it is interrupted, the same command goes on where it stopped.
    """
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))

    from ..config.keys import Config, load_config
    from ..processes import spare_pools

    config = load_config(config_path)
    workers = jobs or config.worker_count
    starting = spare_pools(0 if scheduler else 1, "focald.daemon.replay.executors", width=workers)
    spares = click.get_current_context().with_resource(starting)

    from ...stations.fdsn import is_url
    from ...stations.records.archive import Archive
    from ...stations.units import EARLIEST_NS, LATEST_NS, from_datetime
    from ..config.survey import build_network, read_survey
    from ..events.message import EventMessage
    from ..formats.report import event_line
    from ..replay.chunks import plan_chunks
    from ..replay.download import download
    from ..replay.executors import Cluster, LocalProcesses
    from ..replay.run import replay, working_folder

    survey = read_survey(config)
    span_ns = from_datetime(start) if start else EARLIEST_NS, from_datetime(end) if end else LATEST_NS

    def replay_into(settings: Config, folder: Path) -> int:
        """One that is only to be learned from keeps its waveforms, and prints no events."""
        network, is_last = build_network(settings, survey if settings is config else None), folder == out
        started = spares.pop() if spares else None
        executor = Cluster(network, scheduler) if scheduler else LocalProcesses(network, workers, started)

        def show(event: EventMessage) -> None:
            if is_last:
                click.echo(event_line(event))

        with closing(executor):
            chunks = plan_chunks(archive, span_ns, chunk_s, executor.width)
            return replay(network, archive, chunks, executor, folder, keeps_waveforms or not is_last, show)

    with working_folder(out) as work:
        paths = [Path(given) for given in waveforms if not is_url(given)]
        paths += [path for url in filter(is_url, waveforms) for path in download(url, survey.sites, span_ns, work)]
        archive, settings = Archive(paths, work), config
        if learns:
            from ..replay.learning import learned_config

            settings = learned_config(config, out, work, replay_into, workers, progress())
        count = replay_into(settings, out)
    click.echo(f"{count} events in {out / 'events.jsonl'}", err=True)


@click.command()
@waveforms_argument
@click.option("--port", default=18000, show_default=True, type=click.IntRange(0, 65535), help="0 takes a free one.")
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--speed", default=1.0, show_default=True, type=Number(1e-3), help="Times real time.")
def serve(waveforms: tuple[Path, ...], port: int, host: str, speed: float) -> None:
    """Play miniSEED files back as a SeedLink server.

    The clock starts with the first client, and stretches with no data are skipped. A client that names no
    position gets the recording from its start.
    """
    import asyncio

    from ...stations.records.archive import Archive, servable
    from ...stations.seedlink.playback import Playback
    from ...stations.seedlink.server import serving
    from ..runner import run_until_signal

    playback = Playback(speed)
    archive = Archive(waveforms)
    playback.extend(servable(archive.raw_records(), archive.skips))
    for line in archive.skips.summary():
        click.echo(line, err=True)

    async def forever() -> None:
        try:
            async with serving(playback, host, port) as bound:
                click.echo(f"Serving {len(playback.packets)} records on {host}:{bound}", err=True)
                await asyncio.Event().wait()
        except OSError as error:
            raise InputError(f"Cannot listen on {host}:{port} ({error.strerror}). Give another --port.") from None

    run_until_signal(forever())


@click.command()
@config_argument
def check(config_path: Path) -> None:
    """Show what the configuration means, and try its servers."""
    import asyncio

    from ..config.check import describe, probe_servers
    from ..config.keys import load_config
    from ..config.survey import build_network

    config = load_config(config_path)
    network = build_network(config)
    click.echo("\n".join([*describe(network), *asyncio.run(probe_servers(config, network))]))


@click.command()
@click.option("--forever", is_flag=True, help="Go on until interrupted.")
@click.option("--learn/--no-learn", "learns", default=True, help="Then show a field being learned.")
def demo(forever: bool, learns: bool) -> None:
    """Run the daemon on simulated earthquakes, with no set-up."""
    from importlib.util import find_spec

    if find_spec("amqtt") is None:
        raise InputError("The demo needs its broker. Install focald with the demo extra: pip install '.[demo]'")
    from ..demo.show import run_demo

    run_demo(forever, learns)
