"""Benchmarks of the running daemon. Each yields rows of a table."""

import os
import shutil
import time
from dataclasses import replace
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
    wait_for,
    workers_of,
    write_records,
)

from focald.daemon.config.survey import build_network
from focald.daemon.demo.show import write_network
from focald.daemon.demo.simulate import simulate
from focald.daemon.demo.sources import invent_source
from focald.stations.metadata.inventory import channel_from_name
from focald.stations.units import NS

_QUAKES = 4


def started_broker(processes):
    broker = Mosquitto(shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin"), processes)
    broker.start()
    return broker


def _start_s(processes, path):
    began, daemon = time.perf_counter(), processes.start(FOCALD, "run", path)
    seconds = [
        wait_for(lambda words=words: words in daemon.log.read_text() and time.perf_counter() - began)
        for words in ("SeedLink", "Ready.")
    ]
    daemon.terminate()
    daemon.wait()
    return seconds


def start(folder):
    build_network(config := write_network(folder))
    with Processes(folder, show_logs=False) as processes:
        path, _ = live_config(folder, config, started_broker(processes), {"port": free_port()})
        asking_s, ready_s = np.array([_start_s(processes, path) for _ in range(7)]).T
    figure = f"{np.median(asking_s):.1f} s to ask for data, {np.median(ready_s):.1f} s to have workers ready"
    yield "Start with cached tables", f"{figure} ({ready_s.min():.1f} to {ready_s.max():.1f} s)", ""
    yield "`focald --help`", f"{min(timed(focald, '--help') for _ in range(3)):.2f} s", ""


def _cpu_s(pids):
    return sum(sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) for pid in pids) / os.sysconf(
        "SC_CLK_TCK"
    )


def _memory_mb(pids):
    return sum(int(Path(f"/proc/{pid}/smaps_rollup").read_text().split("Pss:")[1].split()[0]) for pid in pids) / 1e3


def _family(daemon):
    return [daemon.pid, *workers_of(daemon)]


def _slowest_reply_ms(port, seconds):
    end, slowest_s = time.monotonic() + seconds, 0
    while time.monotonic() < end:
        slowest_s = max(slowest_s, timed(http_get, port, "/healthz"))
        time.sleep(0.02)
    return 1e3 * slowest_s


def _write_streams(folder, network):
    """Ten minutes of noise, and then two with earthquakes in the second. Each stream's records end at its own times."""
    random, channels = np.random.default_rng(3), tuple(channel_from_name("", f"HH{axis}") for axis in "ZNE")
    network = replace(network, sites=[replace(site, channels=channels) for site in network.sites])
    sources = [replace(invent_source(n, START_NS + (660 + 12 * n) * NS), mw=2.0) for n in range(_QUAKES)]
    shaken = [(r, int(random.integers(400))) for r in simulate(network, sources, START_NS + 600 * NS, 130, 1)]
    backlog = (noise(r.stream, 600, random, START_NS + shift * NS // 100) for r, shift in shaken)
    fresh = (replace(r, samples=r.samples + noise(r.stream, 130, random).samples).part(shift) for r, shift in shaken)
    return write_records(folder / "backlog", backlog, 8192), write_records(folder / "fresh", fresh)


def _at_scale(folder, count):
    config = plain_network(folder, count)
    backlog, fresh = _write_streams(folder, build_network(config))
    with Processes(folder, show_logs=False) as processes:
        server = processes.serve(backlog, speed=1000)
        path, port = live_config(folder, config, started_broker(processes), {"port": server.port})
        daemon, used = processes.start(FOCALD, "run", path), backlog.stat().st_size // 8192
        wait_for(lambda: time.sleep(1) or f'{{outcome="used"}} {used}.0' in http_get(port, "/metrics")[1], 900)
        server.kill()
        server.wait()
        processes.serve(fresh, speed=1, port=server.port)
        wait_for(lambda: daemon.log.read_text().count("streaming") == 2)
        time.sleep(20)
        cpu_s = _cpu_s(_family(daemon))
        time.sleep(30)
        share = (_cpu_s(_family(daemon)) - cpu_s) / 30
        figure = f"{share:.0%} of a core, {_memory_mb(_family(daemon)):.0f} MB"
        yield f"{count:,} three-component 100 Hz stations, live, between events", figure, ""
        cpu_s, slowest_ms = _cpu_s(workers_of(daemon)), _slowest_reply_ms(port, 80)
        figure = (
            f"{daemon.log.read_text().count('grade')} mechanisms, "
            f"{(_cpu_s(workers_of(daemon)) - cpu_s) / _QUAKES:.1f} s of a worker each, "
            f"{_memory_mb(_family(daemon)):.0f} MB; slowest reply {slowest_ms:.0f} ms"
        )
        yield f"The same, with {_QUAKES} earthquakes", figure, ""


def scale(folder):
    """A backlog fills the buffers; then real time is measured."""
    for count in (100, 300, 1000):
        yield from _at_scale(folder / str(count), count)


def thousand(folder):
    yield from _at_scale(folder / "1000", 1000)
