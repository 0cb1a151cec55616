"""The demo's second part: a dozen of the stations and a poor model, before and after learning the field."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import click
import numpy as np

from ...pipeline.mechanism.tensor import angle_deg
from ...pipeline.network import Network
from ...stations.records.archive import Archive
from ...stations.records.mseed import encode
from ...stations.units import NS, parse_time
from ..config.keys import Config, MechanismConfig, ModelConfig
from ..config.survey import build_network
from ..events.message import EventMessage
from ..events.past_events import hypocentre_km
from ..learning.run import learn_into
from ..replay.chunks import plan_chunks
from ..replay.executors import LocalProcesses
from ..replay.run import replay
from ..spans import ALL_TIME
from . import hengill
from .simulate import Source, simulate
from .sources import invent_source

# All are chosen so that this part takes about a minute.
_STATIONS = 12  # the innermost, as many as an ordinary observatory has
_EVENTS = 36
_EVERY_S, _ORIGIN_S = 15, 5
_WORKERS = 2
_POOR_MODEL = "depth_km,vp_km_s,vs_km_s\n-1,3.4,2.0\n3,5.3,3.1\n8,6.1,3.55\n"  # too fast on top, too slow below


def _write_recording(network: Network, codes: Sequence[str], path: Path) -> list[Source]:
    start_ns, sources = parse_time("2020-01-01T00:00:00Z"), []
    with path.open("wb") as file:
        for number in range(_EVENTS):
            from_ns = start_ns + number * _EVERY_S * NS
            sources.append(invent_source(number, from_ns + _ORIGIN_S * NS))
            records = simulate(network, sources[-1:], from_ns, _EVERY_S, number)
            file.writelines(raw for record in records if record.stream.station in codes for raw in encode(record))
    return sources


def _replayed(config: Config, archive: Archive, out: Path) -> list[EventMessage]:
    network, events = build_network(config), list[EventMessage]()
    with closing(LocalProcesses(network, _WORKERS)) as executor:
        replay(network, archive, plan_chunks(archive, ALL_TIME, None, _WORKERS), executor, out, True, events.append)
    return events


def _errors(network: Network, events: Sequence[EventMessage], sources: Sequence[Source]) -> str:
    """Medians, against the invented truth."""
    places_m, tensors_deg = [], []
    for event in events:
        source = min(sources, key=lambda source: abs(source.time_ns - event.origin.time_ns))
        places_m.append(1e3 * np.linalg.norm(hypocentre_km(network, event) - source.xyz_km))
        if event.mechanism:
            tensors_deg.append(angle_deg(event.mechanism.tensor_ned.vector(), source.tensor))
    return f"hypocentres {np.median(places_m):.0f} m from the truth, and tensors {np.median(tensors_deg):.0f} deg"


def show_learning(network: Network, folder: Path) -> None:
    """`network` is the true one, in which the waves are simulated."""
    click.echo(f"\nNow with {_STATIONS} of the stations, and a model that is wrong. Replaying {_EVENTS} earthquakes...")
    innermost = np.argsort(np.linalg.norm(network.stations_km[:, :2], axis=1))[:_STATIONS]
    codes = [network.sites[station].station for station in innermost]
    folder.mkdir()
    hengill.write_stations(folder / "stations.xml", codes)
    (folder / "model.csv").write_text(_POOR_MODEL)
    config = Config(
        stations=folder / "stations.xml",
        model=ModelConfig(path=folder / "model.csv"),
        cache_dir=folder / "cache",
        workers=_WORKERS,
        mechanism=MechanismConfig(waveforms=False),  # simulated rays are no whole waveforms
    )
    sources, archive = _write_recording(network, codes, folder / "all.mseed"), Archive([folder / "all.mseed"])
    click.echo(f"before learning  {_errors(network, _replayed(config, archive, folder / 'first'), sources)}")
    click.echo("Learning the field from them, and replaying...")
    learn_into(config, [folder / "first"], folder / "learned", _WORKERS, lambda _: None)
    learned = config.model_copy(update={"learned": folder / "learned"})
    click.echo(f"after learning   {_errors(network, _replayed(learned, archive, folder / 'second'), sources)}")
