"""From event messages and files to saved figures."""

import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..pipeline.earth.model import P, S
from ..pipeline.earth.rays import trace_rays
from ..pipeline.mechanism import Mechanism, invert
from ..pipeline.network import Network
from ..pipeline.plots.mechanism import mechanism_figure
from ..pipeline.plots.records import StationTrace, records_figure
from ..pipeline.seismogram import Band, assemble_all
from ..stations.archive import Archive
from ..stations.buffer import merged
from ..stations.errors import InputError
from ..stations.units import NS, parse_time, to_ns
from .mechanism_json import Json, mechanism_json
from .past_events import hypocentre_km, readings_of, site_code
from .replay import decoded
from .report import event_line, mechanism_text

_MOST_TRACES = 70
_MARGIN_S = 8.0


def save_figure(figure: Figure, path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: not a kind of picture that can be written. End the name with .png or .svg.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Give another path.") from None


def named_for(path: Path, event: str) -> Path:
    """An event's name cannot change the folder, and no two names give one file."""
    safe = re.sub(r"[^\w.-]", lambda match: f"%{ord(match[0]):02X}", event)
    return path.with_name(f"{path.stem}-{safe}{path.suffix}")


def mechanism_of(message: Json) -> Mechanism:
    """A message holds its readings exactly, so inverting them again gives its posterior too."""
    if not message["mechanism"]:
        raise InputError(
            f"{message['id']} has no mechanism: {message['no_mechanism_reason']}. Choose another with --event."
        )
    measuring = message["measuring"]
    return invert(
        readings_of(message), factor_sd_log10=measuring["factor_sd_log10"], path_error=measuring["path_error"]
    )


def save_mechanism(mechanism: Mechanism, name: str, hemisphere: str, path: Path) -> None:
    title = f"{name}\n{mechanism_text(mechanism_json(mechanism))}"
    save_figure(mechanism_figure(mechanism, title, upper=hemisphere == "upper"), path)


def save_records(network: Network, message: Json, archive: Archive, band_hz: Band | None, path: Path) -> None:
    origin = message["origin"]
    zero_ns = parse_time(origin["time"])
    xyz_km = hypocentre_km(network, message)
    arrivals_s = network.arrivals_s(xyz_km)
    raw = archive.raw_records(zero_ns - to_ns(_MARGIN_S), zero_ns + to_ns(1.2 * arrivals_s.max() + _MARGIN_S))
    records = [record for record in merged(decoded(raw)) if record.stream.site in network.index]
    grams = assemble_all(network, records, zero_ns, arrivals_s[P])
    if not grams:
        raise InputError(f"The waveforms hold nothing of {message['id']}. Give the files that cover {origin['time']}.")
    stations = sorted(grams, key=lambda station: arrivals_s[P, station])[:_MOST_TRACES]
    rays = trace_rays(network.tables, network.frame, S, np.array(stations), xyz_km, np.zeros((3, 3)))

    def seconds(text: str) -> float:
        return (parse_time(text) - zero_ns) / NS

    traces = []
    for station, ray in zip(stations, rays, strict=True):
        code = network.sites[station].code
        picks = {p["phase"]: seconds(p["time"]) for p in message["picks"] if site_code(p) == code}
        swings = {
            r["phase"]: (seconds(r["onset_time"]), seconds(r["peak_time"]), r["polarity"])
            for r in message.get("readings", ())
            if r["station"] == code and r["onset_time"]
        }
        predicted = dict(zip("PS", arrivals_s[:, station].tolist(), strict=True))
        traces.append(
            StationTrace(
                f"{code} {ray.distance_km:.1f} km", grams[station], ray.arrival_azimuth_deg, predicted, picks, swings
            )
        )
    low_hz, high_hz = sorted(band_hz or message.get("measuring", {}).get("band_hz", (2.0, 20.0)))
    save_figure(records_figure(traces, (low_hz, high_hz), event_line(message)), path)
