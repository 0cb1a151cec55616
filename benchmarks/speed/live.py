"""Benchmarks of the running daemon. Each yields rows of a table."""

import asyncio
import os
import shutil
import time
from pathlib import Path

import numpy as np
from offline import noise, plain_network, timed
from support import (
    FOCALD,
    START_NS,
    Mosquitto,
    Processes,
    focald,
    free_port,
    http_get,
    live_config,
    quakes,
    wait_for,
    workers_of,
    write_records,
)

from focald.daemon.demo.show import write_network
from focald.daemon.survey import build_network
from focald.pipeline.detector import Detector
from focald.stations.inventory import StreamId
from focald.stations.mseed import decode, encode
from focald.stations.seedlink.playback import Playback
from focald.stations.seedlink.server import serving
from focald.stations.units import NS


def _broker(processes):
    broker = Mosquitto(shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin"), processes)
    broker.start()
    return broker


def start(folder):
    build_network(config := write_network(folder))
    with Processes(folder, show_logs=False) as processes:
        path, _ = live_config(folder, config, _broker(processes), {"port": free_port()})
        began, daemon = time.perf_counter(), processes.start(FOCALD, "run", path)
        seconds = [
            wait_for(lambda words=words: words in daemon.log.read_text() and time.perf_counter() - began)
            for words in ("SeedLink", "Ready.")
        ]
    yield "Start with cached tables", "{:.1f} s to ask for data, {:.1f} s to have workers ready".format(*seconds), ""
    yield "`focald --help`", f"{min(timed(focald, '--help') for _ in range(3)):.2f} s", ""


def _needed_s(network, playback):
    """By event, when the record is sent that lets the detector hand its window on."""
    detector, due_s = Detector(network), {}
    for packet in playback.packets:
        detector.add(decode(packet.raw))
        if len(heads := detector.heads_ns()) == 3 * len(network.sites):
            for window in detector.advance(min(newest_ns for _, newest_ns in heads.values())):
                due_s.setdefault(window.event_id, packet.due_s)
    return due_s


async def _delays_s(folder, config, network, times_s):
    playback = Playback()
    playback.extend(raw for record in quakes(network, times_s, times_s[-1] + 25)[1] for raw in encode(record))
    needed_s, length_s = _needed_s(network, playback), playback.remaining_s()
    folder.mkdir()
    with Processes(folder, show_logs=False) as processes, (broker := _broker(processes)).subscribe() as subscriber:
        async with serving(playback, "127.0.0.1", 0) as port:
            processes.start(FOCALD, "run", live_config(folder, config, broker, {"port": port})[0])
            while playback.remaining_s() > 0:
                await asyncio.sleep(0.5)
            began = time.monotonic() + playback.remaining_s() - length_s
    heard = [message for message in subscriber.received if message.topic == "focald/mechanism"]
    pairs = zip(heard, subscriber.events("mechanism"), strict=True)
    return [message.timestamp - began - needed_s[event["detection"]] for message, event in pairs]


def latency(folder):
    network = build_network(config := write_network(folder))
    for name, times_s in (("events 8 s apart", np.arange(15, 110, 8)), ("20 events a minute", np.arange(15, 75, 3))):
        delays_s = asyncio.run(_delays_s(folder / str(len(times_s)), config, network, times_s.tolist()))
        figure = (
            f"{np.percentile(delays_s, 95):.2f} s at the 95th percentile, of "
            f"{len(delays_s)} mechanisms from {len(times_s)} events"
        )
        yield f"Last needed record to mechanism at a subscriber, 30 stations, {name}", figure, ""


def _cpu_s(pids):
    return sum(sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) for pid in pids) / os.sysconf(
        "SC_CLK_TCK"
    )


def _memory_mb(pids):
    return sum(int(Path(f"/proc/{pid}/smaps_rollup").read_text().split("Pss:")[1].split()[0]) for pid in pids) / 1e3


def scale(folder):
    """Ten minutes of backlog fill the buffers; then half a minute in real time is measured."""
    random = np.random.default_rng(3)
    for count in (100, 1000):
        here = folder / str(count)
        config = plain_network(here, count)
        streams = [StreamId("XX", f"S{n:04}", "", f"HH{axis}") for n in range(count) for axis in "ZNE"]
        starts_ns = [START_NS + int(random.integers(400)) * NS // 100 for _ in streams]
        backlog = write_records(
            here / "backlog", (noise(s, 600, random, t) for s, t in zip(streams, starts_ns, strict=True)), 8192
        )
        fresh = write_records(
            here / "fresh", (noise(s, 100, random, t + 600 * NS) for s, t in zip(streams, starts_ns, strict=True))
        )
        with Processes(here, show_logs=False) as processes:
            server = processes.serve(backlog, speed=1000)
            path, port = live_config(here, config, _broker(processes), {"port": server.port})
            daemon, used = processes.start(FOCALD, "run", path), backlog.stat().st_size // 8192
            wait_for(
                lambda port=port, used=used: (
                    time.sleep(1) or f'{{outcome="used"}} {used}.0' in http_get(port, "/metrics")[1]
                ),
                900,
            )
            server.kill()
            server.wait()
            processes.serve(fresh, speed=1, port=server.port)
            wait_for(lambda daemon=daemon: daemon.log.read_text().count("streaming") == 2)
            time.sleep(15)
            pids, stalls_s = [daemon.pid, *workers_of(daemon)], []
            began, cpu_s = time.monotonic(), _cpu_s(pids)
            while time.monotonic() < began + 30:
                stalls_s.append(timed(http_get, port, "/healthz"))
                time.sleep(0.1)
            share = (_cpu_s(pids) - cpu_s) / (time.monotonic() - began)
            figure = f"{share:.0%} of a core, {_memory_mb(pids):.0f} MB; slowest reply {1e3 * max(stalls_s):.0f} ms"
        yield f"{count:,} three-component 100 Hz stations, live", figure, ""
