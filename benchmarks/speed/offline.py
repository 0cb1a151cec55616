"""Benchmarks of one stage at a time. Each yields rows of a table."""

import io
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import obspy
from scipy.signal import butter, lfilter, sosfilt
from support import ROOT, START_NS, focald

from focald.daemon.config.keys import Config, ModelConfig
from focald.daemon.config.survey import build_network
from focald.daemon.demo.show import write_network
from focald.daemon.events.mechanism import describe_mechanism
from focald.pipeline import mechanism as toolkit
from focald.pipeline.detect.detector import Detector
from focald.pipeline.detect.trigger import default_bands
from focald.pipeline.earth.frame import Frame
from focald.pipeline.locate.hypocentre import locate
from focald.pipeline.locate.pick import Pick
from focald.stations.metadata.inventory import StreamId
from focald.stations.records.mseed import Record, decode, encode

DATA = Path(os.environ.get("FOCALD_DATA", ROOT.parent / "shared/data")).resolve()
SPEEDS_KM_S = (6.0, 3.5)


def timed(work, *arguments):
    began = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - began


def peer(program, *arguments, **options):
    home = Path(os.environ.get("FOCALD_PEERS", ROOT / "build/peers"))
    if not (home / "bin/SKHASH").exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([home / "bin/pip", "install", "-q", "numpy<2", "SKHASH==1.1.5"], check=True)
    return subprocess.run(
        [home / "bin" / program, *arguments], check=True, capture_output=True, text=True, **options
    ).stdout


def plain_network(folder, count):
    """Stations about 5 km apart, in a uniform half-space."""
    folder.mkdir(exist_ok=True)
    side = int(np.ceil(count**0.5))
    places_km = 5 * (
        np.array(divmod(np.arange(count), side)) - side / 2 + np.random.default_rng(0).uniform(-0.3, 0.3, (2, count))
    )
    rows = [f"XX,S{n:04},{y},{x},0" for n, (x, y) in enumerate(zip(*Frame(45, 10).to_degrees(*places_km), strict=True))]
    (folder / "stations.csv").write_text("\n".join(["network,station,latitude,longitude,elevation_m", *rows]))
    (folder / "model.csv").write_text("depth_km,vp_km_s,vs_km_s\n0,{},{}\n".format(*SPEEDS_KM_S))
    return Config(
        stations=folder / "stations.csv", model=ModelConfig(path=folder / "model.csv"), cache_dir=folder / "cache"
    )


def noise(stream, seconds, random, start_ns=START_NS):
    return Record(stream, start_ns, 100.0, random.normal(0, 25, 100 * seconds).astype(np.int32))


def records(folder):
    """One vertical's records, each taken through the trigger as it comes."""
    raws = list(encode(noise(StreamId("XX", "S0000", "", "HHZ"), 3600, np.random.default_rng(0))))
    detector = Detector(build_network(plain_network(folder, 4)))
    bands = [butter(3, band_hz, "bandpass", fs=100, output="sos") for band_hz in default_bands(100)]
    states = [[np.zeros((len(band), 2)), np.zeros(1), np.ones(1)] for band in bands]

    def ours(raws):
        for raw in raws:
            detector.add(record := decode(raw))
            detector.scan(record.start_ns)

    def usual(raws):
        for raw in raws:
            samples = obspy.read(io.BytesIO(raw), "MSEED")[0].data
            for band, state in zip(bands, states, strict=True):
                passed, state[0] = sosfilt(band, samples, zi=state[0])
                short, state[1] = lfilter([1 / 20], [1, -19 / 20], passed**2, zi=state[1])
                long, state[2] = lfilter([1 / 250], [1, -249 / 250], passed**2, zi=state[2])
                np.flatnonzero(short > 5 * long)

    # In turns, so that both meet the same load on the machine; the median leaves out their first calls.
    turns = [raws[first : first + 40] for first in range(0, len(raws), 40)]
    mine, theirs = np.median([[timed(work, turn) / len(turn) for work in (ours, usual)] for turn in turns], axis=0)
    yield (
        "Decode, buffer, filter and STA/LTA, a 512-byte record",
        f"{1e6 * mine:.0f} us: {theirs / mine:.1f} times faster",
        f"ObsPy's reader, and SciPy's filters with kept state: {1e3 * theirs:.1f} ms",
    )


def mechanism(folder):
    """Each reads its table and writes its results, and neither is charged for its imports."""

    def ours():
        read = toolkit.read_readings(DATA / "readings/northridge_1994.csv")
        lines = [describe_mechanism(toolkit.invert(readings)).model_dump_json() for readings in read.values()]
        (folder / "ours.jsonl").write_text("\n".join(lines))

    mine, events = timed(ours), (folder / "ours.jsonl").read_text().splitlines()
    mine /= len(events)
    settings = {
        "input_format": "hash1",
        "fpfile": DATA / "readings/north1.phase",
        "plfile": DATA / "readings/scsn.reverse",
        "outfile1": "out.txt",
        "nmc": 30,
    }
    (folder / "control.txt").write_text("".join(f"${name}\n{value}\n\n" for name, value in settings.items()))
    # The first call may install the peer.
    imports_s = min(timed(peer, "python", "-c", "import SKHASH.SKHASH") for _ in range(3))
    theirs = (timed(lambda: peer("SKHASH", "control.txt", cwd=folder)) - imports_s) / len(events)
    assert len((folder / "out.txt").read_text().splitlines()) > len(events)
    yield (
        "Mechanism with its uncertainty, Northridge",
        f"{1e3 * mine:.0f} ms: {theirs / mine:.1f} times faster",
        f"SKHASH, 30 trials: {1e3 * theirs:.0f} ms",
    )


def location(folder):
    network, random, seconds = build_network(write_network(folder)), np.random.default_rng(2), []
    for _ in range(60):
        times_s = network.arrivals_s(random.uniform([-8, -8, 1], [8, 8, 6])) + random.normal(0, 0.03, (2, 30))
        seconds.append(
            timed(locate, network, [Pick(s, phase, t, 0.02, 10) for (phase, s), t in np.ndenumerate(times_s)])
        )
    yield "Location of 60 picks in 3-D, with its errors", f"{1e3 * np.median(seconds):.0f} ms", ""


def replay(folder):
    case = DATA / "cases/hengill_fullwave"
    focald("check", case / "focald.yaml")
    seconds = timed(focald, "replay", case / "focald.yaml", case / "waveforms", "--out", folder)
    length_s = max(
        trace.stats.endtime - trace.stats.starttime for trace in obspy.read(case / "waveforms/*", headonly=True)
    )
    yield (
        "`replay` of `hengill_fullwave`, tables cached",
        f"{seconds:.1f} s: {length_s / seconds:.0f} times real time",
        "",
    )
