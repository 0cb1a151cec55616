"""The commands that run the whole chain, or serve it."""

import signal
import sys
from pathlib import Path

import click

from ...stations.errors import InputError
from .options import PATH, Number, config_argument, waveforms_argument


@click.command()
@config_argument
def run(config_path: Path) -> None:
    """Run the daemon."""
    from contextlib import closing

    # A stop during the start is as clean as one later.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)

    from ...pipeline.network import Network
    from ..config import Config, load_config
    from ..runner import run_until_signal
    from ..service import Service
    from ..store import Store
    from ..survey import Survey, build_network, read_survey

    def read() -> tuple[Config, Survey]:
        config = load_config(config_path)
        survey = read_survey(config)
        if not config.seedlink:
            raise InputError(
                f"{config_path}: there is no seedlink server. Add `seedlink: [{{host: NAME, port: 18000}}]`."
            )
        return config, survey

    def read_again() -> tuple[Config, Network]:
        config, survey = read()
        return config, build_network(config, survey)

    config, survey = read()
    with closing(Store(config.state_path)) as store:
        run_until_signal(Service(config, build_network(config, survey), store, read_again).run())


@click.command()
@config_argument
@waveforms_argument
@click.option("--out", required=True, type=PATH, metavar="DIR", help="Where to write events.jsonl and events.xml.")
def replay(config_path: Path, waveforms: tuple[Path, ...], out: Path) -> None:
    """Process waveform files, folders or an SDS archive."""
    from ...stations.archive import Archive
    from ..config import load_config
    from ..replay import prepare_folder, replay
    from ..report import event_line
    from ..survey import build_network, read_survey

    config = load_config(config_path)
    survey, archive = read_survey(config), Archive(waveforms)
    prepare_folder(out)
    events = replay(build_network(config, survey), archive, out, config)
    for event in events:
        click.echo(event_line(event))
    click.echo(f"{len(events)} events in {out / 'events.jsonl'}", err=True)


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

    from ...stations.archive import Archive
    from ...stations.seedlink.playback import Playback
    from ...stations.seedlink.server import serving
    from ..runner import run_until_signal

    playback = Playback(speed)
    playback.extend(Archive(waveforms).raw_records())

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

    from ..check import describe, probe_servers
    from ..config import load_config
    from ..survey import build_network

    config = load_config(config_path)
    network = build_network(config)
    click.echo("\n".join([*describe(network), *asyncio.run(probe_servers(config, network))]))


@click.command()
@click.option("--forever", is_flag=True, help="Go on until interrupted.")
def demo(forever: bool) -> None:
    """Run the daemon on simulated earthquakes, with no set-up."""
    from importlib.util import find_spec

    if find_spec("amqtt") is None:
        raise InputError("The demo needs its broker. Install focald with the demo extra: pip install '.[demo]'")
    from ..demo.show import run_demo

    run_demo(forever)
