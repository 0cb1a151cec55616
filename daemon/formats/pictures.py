"""From event messages and files to saved figures."""

import re
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ...pipeline.mechanism import Mechanism, Reading, compatible_double_couples, invert
from ...pipeline.mechanism.tensor import normalised
from ...pipeline.network import Network
from ...pipeline.plots.compatible import compatible_figure
from ...pipeline.plots.mechanism import Drawn, mechanism_figure
from ...pipeline.plots.records import records_figure
from ...pipeline.signal.filters import Band
from ...stations.errors import InputError
from ...stations.records.archive import Archive
from ..events.mechanism import describe_mechanism
from ..events.message import EventMessage
from .report import event_line, mechanism_text
from .station_traces import measuring_band, station_traces

_SAMPLES = 300  # as many as an inversion keeps


def save_figure(figure: Figure, path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: not a kind of picture that can be written. End the name with .png or .svg.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Give another path.") from None
    print(f"Wrote {path}.", file=sys.stderr)


def named_for(path: Path, event: str) -> Path:
    """An event's name cannot change the folder, and no two names give one file."""
    safe = re.sub(r"[^\w.-]", lambda match: f"%{ord(match[0]):02X}", event)
    return path.with_name(f"{path.stem}-{safe}{path.suffix}")


def drawn(found: Mechanism) -> Drawn:
    words = mechanism_text(describe_mechanism(found))
    return Drawn(found.tensor, found.samples, found.readings, found.p_s_factor, words)


def mechanism_of(message: EventMessage) -> Drawn:
    """Inverting its readings again gives its posterior. With learned paths or waveforms, its covariance must do."""
    mechanism, measuring = message.mechanism, message.measuring
    if not (mechanism and (measuring or mechanism.covariance)):
        raise InputError(f"{message.id} has no mechanism: {message.no_mechanism_reason}. Choose another with --event.")
    readings = tuple(reading.for_inversion() for reading in message.readings)
    if mechanism.covariance and (measuring is None or measuring.learned_paths or mechanism.method == "waveforms"):
        tensor, random = mechanism.tensor_ned.vector(), np.random.default_rng(0)
        samples = random.multivariate_normal(tensor, mechanism.covariance, _SAMPLES, check_valid="ignore")
        return Drawn(tensor, normalised(samples), readings, mechanism.p_s_factor, mechanism_text(mechanism))
    priors = measuring.model_dump(include={"factor_sd_log10", "path_error"}, exclude_unset=True) if measuring else {}
    return drawn(invert(readings, **priors))


def save_compatible(readings: Sequence[Reading], name: str, path: Path) -> None:
    save_figure(compatible_figure(compatible_double_couples(readings), name), path)


def save_mechanism(mechanism: Drawn, name: str, hemisphere: str, path: Path) -> None:
    save_figure(mechanism_figure(mechanism, name, upper=hemisphere == "upper"), path)


def save_records(network: Network, message: EventMessage, archive: Archive, band_hz: Band | None, path: Path) -> None:
    traces = station_traces(network, message, archive)
    low_hz, high_hz = sorted(band_hz or measuring_band(message, traces))
    save_figure(records_figure(traces, (low_hz, high_hz), event_line(message)), path)
