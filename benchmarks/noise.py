"""How many events a day of noise gives, on 7 and on 30 stations. Exits 1 if either gives more than one.
With --early it counts first words instead, and exits 1 if there is any.

    python benchmarks/noise.py [--early] [HOURS [STATIONS ...]]

Blocks of ten minutes are of two kinds, in turn:
  real    Each station gets the records of a station of andorra or alpine, drawn at random, from times drawn at random.
          Their bursts, drifts and small earthquakes all stay, and no longer agree between stations.
  made    Coloured Gaussian noise whose level wanders, with a burst about every 30 s on each station, up to 30 times the
          noise, a third of them in pairs like P and S, and with spikes.
"""

import os
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import obspy
from scipy.signal import butter, resample_poly, sosfilt
from speed import floor

from focald.daemon.config.survey import build_network
from focald.daemon.demo.show import write_network
from focald.daemon.demo.simulate import simulate
from focald.daemon.demo.sources import invent_source
from focald.pipeline.detect.detector import Detector, windows_in
from focald.pipeline.examine import examine
from focald.stations.metadata.inventory import StreamId
from focald.stations.records.mseed import Record
from focald.stations.units import NS, parse_time

DATA = Path(os.environ.get("FOCALD_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
SEVEN = ("H005", "H007", "H009", "H011", "H014", "H017", "H024")
START_NS, RATE_HZ, BLOCK_S, RECORD_S = parse_time("2020-01-02T00:00:00Z"), 100, 600, 60
SAMPLES = RATE_HZ * BLOCK_S


@cache
def real_stations():
    """For each station, its three-component stretches at 100 Hz, with the vertical first."""
    stretches = defaultdict(list)
    for path in (
        path for case in ("andorra", "alpine") for path in sorted((DATA / "cases" / case).glob("waveforms/*"))
    ):
        stream = obspy.read(path)
        for code in sorted({trace.stats.station for trace in stream}):
            traces = sorted(stream.select(station=code), key=lambda trace: trace.stats.channel, reverse=True)
            if len(traces) == 3 and traces[0].stats.channel.endswith("Z"):
                rate_hz, count = round(traces[0].stats.sampling_rate), min(map(len, traces))
                rows = np.array([trace.data[:count] - trace.data[:count].mean() for trace in traces])
                stretches[code].append(resample_poly(rows, RATE_HZ, rate_hz, axis=1).astype(np.float32))
    return list(stretches.values())


def real_noise(random):
    stretches, parts, end = real_stations()[random.integers(len(real_stations()))], [], 0
    while sum(part.shape[1] for part in parts) < SAMPLES:
        rows = stretches[random.integers(len(stretches))]
        part = rows[:, random.integers(rows.shape[1] * 3 // 4) :][:, :SAMPLES]
        parts.append(part - part[:, :1] + end)  # joined without a step
        end = parts[-1][:, -1:]
    return np.hstack(parts)[:, :SAMPLES]


def coloured(random, count):
    low_hz = random.uniform(1, 12)
    band = butter(2, (low_hz, min(low_hz * random.uniform(2, 8), 45)), "bandpass", fs=RATE_HZ, output="sos")
    rows = sosfilt(band, random.standard_normal((3, count)))
    return rows / rows.std()


def made_noise(random):
    level = np.exp(np.interp(np.arange(SAMPLES), np.linspace(0, SAMPLES, 30), random.normal(0, 0.3, 30)))
    rows = level * (coloured(random, SAMPLES) + 0.5 * random.standard_normal((3, SAMPLES)))
    for start in random.integers(SAMPLES - 1000, size=random.poisson(BLOCK_S / 30)):
        size = np.exp(random.uniform(np.log(2), np.log(30)))
        parts = [(0, random.uniform(0.3, 1, 3))]
        if random.random() < 1 / 3:
            parts = [(0, np.array([1, 0.4, 0.4])), (random.integers(30, 300), np.array([0.8, 2, 2]))]
        for lag, shares in parts:
            envelope = np.exp(-np.arange(600) / random.uniform(10, 150))
            rows[:, start + lag :][:, :600] += size * shares[:, None] * envelope * coloured(random, 600)
    rows[random.integers(3, size=3), random.integers(SAMPLES, size=3)] += random.normal(0, 200, 3)
    return 20 * rows


def block(network, number, sources=(), is_early=False):
    """The probabilities of its events, and its count of candidates."""
    random, records = np.random.default_rng([len(network.sites), number]), []
    start_ns = START_NS + number * BLOCK_S * NS
    simulated = simulate(network, sources, start_ns, BLOCK_S, number) if sources else ()
    shaking = {(record.stream.site, record.stream.channel): record.samples for record in simulated}
    for site in network.sites:
        rows = (made_noise if number % 2 else real_noise)(random)
        rows = rows + np.array([shaking.get((site.code, channel.code), [0]) for channel in site.channels])
        for channel, row in zip(site.channels, rows.astype(np.float32), strict=True):
            stream = StreamId(site.network, site.station, channel.location, channel.code)
            whole = Record(stream, start_ns, float(RATE_HZ), row)
            records += [whole.part(at, at + RATE_HZ * RECORD_S) for at in range(0, SAMPLES, RATE_HZ * RECORD_S)]
    if is_early:  # in records of 2 to 7 s, as live
        lengths = {record.stream: int(random.integers(200, 700)) for record in records}
        short = [
            r.part(at, at + lengths[r.stream]) for r in records for at in range(0, len(r.samples), lengths[r.stream])
        ]
        heard = floor.messages(network, short, step_s=0.2, has_events=False)
        return [message["origin"]["probability"] for _, message in heard if message["update"] == 1], 0
    records.sort(key=lambda record: record.start_ns)
    found = [examine(network, window) for window in windows_in(Detector(network), records)]
    # Both windows keep an earthquake that lies on their border.
    events = {round(event.time_ns(event.origin.location.time_s) / NS): event for each in found for event in each.events}
    return [event.probability for event in events.values()], sum(len(each.candidates) for each in found)


def network_of(folder, count):
    config = write_network(folder)
    if count == len(SEVEN):
        inventory = obspy.read_inventory(config.stations)
        inventory[0].stations = [station for station in inventory[0] if station.code in SEVEN]
        inventory.write(str(config.stations), "STATIONXML")
    return build_network(config)


def main(is_early, hours=24, *counts):
    worst = 0
    real_stations()
    for count in counts or (7, 30):
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor() as pool:
            network = network_of(Path(folder), count)
            control = [invent_source(n, START_NS + (BLOCK_S + 100 + 100 * n) * NS) for n in range(4)]
            assert len(block(network, 1, control, is_early)[0]) == len(control), (
                "earthquakes added to this noise must be found"
            )
            blocks = list(
                pool.map(partial(block, network, is_early=is_early), range(round(hours * 3600 / BLOCK_S)), chunksize=2)
            )
        real, made = ([round(p, 2) for events, _ in blocks[kind::2] for p in events] for kind in (0, 1))
        print(
            f"{len(network.sites)} stations, {hours:g} h: {len(real)} events in real noise {real}, "
            f"{len(made)} in made noise {made}; {sum(candidates for _, candidates in blocks)} candidates",
            flush=True,
        )
        worst = max(worst, len(real) + len(made))
    return int(worst > (0 if is_early else 1))


if __name__ == "__main__":
    sys.exit(main("--early" in sys.argv, *(int(word) for word in sys.argv[1:] if word != "--early")))
