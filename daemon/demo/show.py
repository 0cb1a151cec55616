"""`focald demo`: the real daemon between an embedded SeedLink server and an embedded broker."""

import asyncio
import contextlib
import itertools
import logging
import socket
import tempfile
import time
import warnings
from collections.abc import AsyncIterator
from pathlib import Path

import aiomqtt
import click

from ...pipeline.mechanism.tensor import angle_deg, epsilon_k
from ...pipeline.network import Network
from ...stations.errors import FocaldError
from ...stations.records.mseed import encode
from ...stations.seedlink.playback import Playback
from ...stations.seedlink.server import serving
from ...stations.units import NS, format_time, to_ns
from ..config.keys import Config, DetectionConfig, HttpConfig, MechanismConfig, ModelConfig, MqttConfig, SeedLinkConfig
from ..config.survey import build_network
from ..early.message import EarlyMessage
from ..events.mechanism import EventMechanism
from ..events.message import EventMessage
from ..formats.report import event_line, mechanism_text, text_beachball
from ..live.service import Service
from ..runner import run_until_signal
from ..store.database import Store
from . import hengill
from .learning import show_learning
from .simulate import Source, simulate
from .sources import invent_source

_HOST = "127.0.0.1"
_EVENTS = 4  # one of each invented kind, in about a minute
_EVERY_S = 14.0  # each event's window closes before the next begins
_ORIGIN_S = 3.0  # into each stretch
_QUIET_S = 5.0  # at the start: early messages wait until the data are seen to come at real speed
_PATIENCE_S = 60.0  # four events' time


def write_network(folder: Path) -> Config:
    hengill.write_stations(folder / "stations.xml")
    hengill.write_model(folder / "model.csv")
    return Config(
        stations=folder / "stations.xml",
        model=ModelConfig(path=folder / "model.csv", qp=hengill.QP, qs=hengill.QS, grid_km=0.8),
        state_dir=folder / "state",
        cache_dir=folder / "cache",
        http=HttpConfig(port=0),
        detection=DetectionConfig(wait_s=2),
        workers=2,
    )


@contextlib.asynccontextmanager
async def _broker() -> AsyncIterator[int]:
    from amqtt.broker import Broker

    with socket.socket() as probe:
        probe.bind((_HOST, 0))
        port = probe.getsockname()[1]
    logging.getLogger("amqtt").setLevel(logging.CRITICAL)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        broker = Broker(
            {
                "listeners": {"default": {"type": "tcp", "bind": f"{_HOST}:{port}"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            }
        )
    await broker.start()
    try:
        yield port
    finally:
        await broker.shutdown()


async def _shake(network: Network, playback: Playback, sources: list[Source], forever: bool) -> None:
    """Keep the server one stretch ahead of its clock."""
    first_ns = time.time_ns() // NS * NS + to_ns(_QUIET_S)
    quiet = simulate(network, [], first_ns - to_ns(_QUIET_S), _QUIET_S, 0)
    playback.extend(raw for record in quiet for raw in encode(record, 256))
    for number in itertools.count():
        start_ns = first_ns + to_ns(number * _EVERY_S)
        new = [invent_source(number, start_ns + to_ns(_ORIGIN_S))] if forever or number < _EVENTS else []
        sources[:] = sources[-8:] + new
        records = await asyncio.to_thread(list, simulate(network, new, start_ns, _EVERY_S, number))
        playback.extend(raw for record in records for raw in encode(record, 256))
        playback.forget_older(300)
        while playback.remaining_s() > _EVERY_S / 2:
            await asyncio.sleep(0.5)


def _comparison(network: Network, mechanism: EventMechanism, source: Source) -> str:
    longitude, latitude = network.frame.to_degrees(*source.xyz_km[:2])
    tensor = mechanism.tensor_ned.vector()
    k = round(float(epsilon_k(source.tensor)[1]), 2) + 0.0
    truth = (
        f"{format_time(source.time_ns)}  {latitude:.4f} {longitude:.4f}  {source.xyz_km[2]:.2f} km  "
        f"Mw {source.mw:.1f}  {source.kind}, k {k:+.2f}; "
        f"the tensors differ by {angle_deg(tensor, source.tensor):.0f} deg"
    )
    balls = zip(
        ["received".center(23), *text_beachball(tensor)],
        ["true".center(23), *text_beachball(source.tensor)],
        strict=True,
    )
    return "\n".join(
        [f"{'true source':17}{truth}", *(f"{'':17}{left}    {right}".rstrip() for left, right in balls), ""]
    )


def _show_early(message: EarlyMessage, now_ns: int, has_tensor: set[str]) -> None:
    """Only the first word and the first tensor, with the time since the origin."""
    origin, is_first_tensor = message.origin, message.mechanism and message.early_id not in has_tensor
    after = f"{'focald/early':17}{(now_ns - origin.time_ns) / NS:.1f} s after the origin:"
    if message.update == 1:
        place = f"{origin.latitude:.4f} {origin.longitude:.4f}  {origin.depth_km:.2f} km"
        click.echo(f"{after} {place}, from {origin.stations} stations")
    elif message.mechanism and is_first_tensor:
        has_tensor.add(message.early_id)
        click.echo(f"{after} {mechanism_text(message.mechanism)}")


async def _watch(
    client: aiomqtt.Client, network: Network, playback: Playback, sources: list[Source], forever: bool
) -> None:
    finals, messages = 0, aiter(client.messages)
    has_tensor: set[str] = set()
    while forever or finals < _EVENTS:
        try:
            received = await asyncio.wait_for(anext(messages), _PATIENCE_S)
        except TimeoutError:
            raise FocaldError(
                f"No event was published for {_PATIENCE_S:g} s. Run `focald -v demo` to see why."
            ) from None
        if received.topic.matches("focald/early"):
            _show_early(EarlyMessage.model_validate_json(received.payload), playback.played_ns(), has_tensor)
            continue
        message = EventMessage.model_validate_json(received.payload)
        click.echo(f"{received.topic!s:17}{event_line(message)}")
        finals += message.status == "final"
        if message.mechanism:
            time_ns = message.origin.time_ns
            nearest = min(sources, key=lambda source: abs(source.time_ns - time_ns))
            click.echo(_comparison(network, message.mechanism, nearest))


async def _play(config: Config, network: Network, store: Store, forever: bool) -> None:
    playback = Playback()
    sources: list[Source] = []
    async with _broker() as mqtt_port, serving(playback, _HOST, 0) as port, aiomqtt.Client(_HOST, mqtt_port) as client:
        await client.subscribe([("focald/early", 1), ("focald/event", 1)])
        links = {"mqtt": MqttConfig(port=mqtt_port), "seedlink": (SeedLinkConfig(host=_HOST, port=port),)}
        service = Service(config.model_copy(update=links), network, store)
        async with asyncio.TaskGroup() as tasks:
            daemon = tasks.create_task(service.run())
            await service.session.running.wait()
            click.echo(
                f"Web pages at {service.address} while it runs; SeedLink on port {port}, MQTT on port {mqtt_port}."
            )
            click.echo("What a subscriber receives (# is compression):\n")
            shaking = tasks.create_task(_shake(network, playback, sources, forever))
            await _watch(client, network, playback, sources, forever)
            daemon.cancel()
            shaking.cancel()


def run_demo(forever: bool, learns: bool) -> None:
    if not logging.getLogger("focald").isEnabledFor(logging.DEBUG):
        logging.getLogger("focald").setLevel(logging.WARNING)
    click.echo("Simulated earthquakes under the 1991 Hengill network, Iceland, in an illustrative 3-D model.")
    click.echo("Computing travel times...")
    with tempfile.TemporaryDirectory(prefix="focald-demo-") as folder:
        only_rays = MechanismConfig(waveforms=False)  # simulated rays are no whole waveforms
        config = write_network(Path(folder)).model_copy(update={"mechanism": only_rays})
        network, has_ended = build_network(config), False

        async def play() -> None:
            nonlocal has_ended
            await _play(config, network, store, forever)
            has_ended = True

        with contextlib.closing(Store(config.state_path)) as store:
            run_until_signal(play())
        if has_ended and learns:
            show_learning(network, Path(folder) / "poor")
