"""Delays from the true origin time, at a subscriber of a real Mosquitto. Each benchmark yields rows of a table."""

import asyncio
import json
import time
from collections import Counter
from dataclasses import replace

import floor
import numpy as np
from live import started_broker
from offline import DATA
from support import FOCALD, Processes, live_config, read_csv, tensor_from_json

from focald.daemon.config.keys import load_config
from focald.daemon.config.survey import build_network
from focald.daemon.demo.show import write_network
from focald.daemon.demo.simulate import simulate
from focald.daemon.demo.sources import invent_source
from focald.pipeline.mechanism import angle_deg
from focald.stations.records.archive import Archive
from focald.stations.records.mseed import decode, encode
from focald.stations.seedlink.playback import Playback
from focald.stations.seedlink.server import serving
from focald.stations.units import NS, parse_time

CASE = DATA / "cases/hengill_fullwave"
LATE_S = 8
STAGES = {
    "first word": lambda message: "early_id" in message,
    "first mechanism": lambda message: message["mechanism"],
    "final": lambda message: message.get("status") == "final",
}


def _playback(raw_records, late_s):
    playback = Playback()
    playback.extend(raw_records)
    packets = [replace(p, due_s=p.due_s + late_s.get(p.header.stream.site, 0)) for p in playback.packets]
    packets.sort(key=lambda packet: packet.due_s)
    playback.packets = [replace(packet, sequence=number) for number, packet in enumerate(packets, 1)]
    return playback


async def _heard(folder, config, playback):
    """Pairs of the recording's time, in ns, at which a message reached the subscriber, and the message."""
    length_s, first = playback.remaining_s(), playback.packets[0]
    with (
        Processes(folder, show_logs=False) as processes,
        (broker := started_broker(processes)).subscribe() as subscriber,
    ):
        async with serving(playback, "127.0.0.1", 0) as port:
            processes.start(FOCALD, "run", live_config(folder, config, broker, {"port": port})[0])
            while playback.remaining_s() > 0:
                await asyncio.sleep(0.5)
            began = time.monotonic() + playback.remaining_s() - length_s
    return [
        (first.header.end_ns + round(NS * (message.timestamp - began - first.due_s)), json.loads(message.payload))
        for message in subscriber.received
        if message.topic in ("focald/early", "focald/event")
    ]


def _firsts(heard, origins_ns, is_stage):
    """For each origin, the delay in seconds and the message. The delay is endless if none came."""
    staged = [(at_ns, parse_time(m["origin"]["time"]), m) for at_ns, m in heard if is_stage(m)]
    return [
        next(
            (((at_ns - true_ns) / NS, m) for at_ns, time_ns, m in staged if abs(time_ns - true_ns) < NS), (np.inf, None)
        )
        for true_ns in origins_ns
    ]


def _delays_s(heard, origins_ns, is_stage):
    return np.array([delay_s for delay_s, _ in _firsts(heard, origins_ns, is_stage)])


def withdrawn(heard):
    early = [message for _, message in heard if "early_id" in message]
    return f"{sum('withdrawn' in m for m in early)} of {len({m['early_id'] for m in early})} first words withdrawn"


def _from_origin(folder, is_late):
    config, rows = load_config(CASE / "focald.yaml"), read_csv(CASE / "reference/events.csv")
    network, raw_records = build_network(config), list(Archive([CASE / "waveforms"]).raw_records())
    late_s, label = {}, ""
    if is_late:  # the one that most often has the first P
        places_km = [
            [*network.frame.to_km(float(r["longitude"]), float(r["latitude"])), float(r["depth_km"])] for r in rows
        ]
        [(station, _)] = Counter(int(network.arrivals_s(np.array(km))[0].argmin()) for km in places_km).most_common(1)
        late_s, label = {network.sites[station].code: LATE_S}, f", one station {LATE_S} s late"
    heard = asyncio.run(_heard(folder, config, _playback(raw_records, late_s)))
    soonest = floor.messages(network, map(decode, raw_records), late_s)
    large = [row for row in rows if float(row["magnitude"]) >= 1]
    origins_ns = [parse_time(row["time"]) for row in large]
    for name, is_stage in STAGES.items():
        ours_s, floors_s = (_delays_s(each, origins_ns, is_stage) for each in (heard, soonest))
        both = np.isfinite(ours_s + floors_s)
        count = f"{np.isfinite(ours_s).sum()} of {len(large)} events"
        figure = f"{np.median(ours_s):.1f} s; {count}, the slowest {ours_s[both].max():.0f} s"
        added = f"floor {np.median(floors_s):.1f} s; focald adds {np.median(ours_s[both] - floors_s[both]):.2f} s"
        yield f"Origin to {name}{label}", figure, added
    tensors = _firsts(heard, [parse_time(row["time"]) for row in rows], STAGES["first mechanism"])
    pairs = [(row, m["mechanism"]) for row, (_, m) in zip(rows, tensors, strict=True) if m and "early_id" in m]
    errors_deg = np.array(
        [angle_deg(list(map(float, tensor_from_json(row))), tensor_from_json(m["tensor_ned"])) for row, m in pairs]
    )
    bounds_deg = np.array([mechanism["uncertainty_deg"] for _, mechanism in pairs])
    held = f"{np.sum(errors_deg <= bounds_deg)} of {len(pairs)} bounds hold"
    figure = f"a median {np.median(errors_deg):.0f} degrees out, with a bound of {np.median(bounds_deg):.0f}; {held}"
    yield f"First mechanisms{label}", figure, withdrawn(heard)


def origin(folder):
    yield from _from_origin(folder, is_late=False)


def late(folder):
    yield from _from_origin(folder, is_late=True)


def swarm(folder):
    """Simulated, since only the load matters: an event every 3 s for ten minutes."""
    network = build_network(config := write_network(folder))
    start_ns, raw_records, sources = parse_time("2020-01-01T00:00:00Z"), [], []
    for number in range(22):  # half a minute at a time, with the waves that are still passing
        from_ns = start_ns + 30 * number * NS
        if 1 <= number <= 20:
            sources += [invent_source(10 * number + n, from_ns + 3 * n * NS) for n in range(10)]
        passing = [source for source in sources if source.time_ns > from_ns - 12 * NS]
        raw_records += [raw for record in simulate(network, passing, from_ns, 30, number) for raw in encode(record)]
    heard = asyncio.run(_heard(folder, config, _playback(raw_records, {})))
    for name, is_stage in STAGES.items():
        delays_s = _delays_s(heard, [source.time_ns for source in sources], is_stage)
        medians = ", ".join(f"{np.median(part[np.isfinite(part)]):.1f}" for part in np.split(delays_s, 5))
        count = f"{np.isfinite(delays_s).sum()} of {len(sources)} events"
        yield f"20 events a minute: origin to {name}, by each two minutes", f"{medians} s", count
    yield "20 events a minute", withdrawn(heard), ""
