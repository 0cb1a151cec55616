"""Real processes, a real broker, and other things that several tests need."""

import csv
import json
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from pathlib import Path

import numpy as np
import paho.mqtt.client as paho
import yaml

from focald.daemon.demo.simulate import simulate
from focald.daemon.demo.sources import invent_source
from focald.stations.metadata.inventory import StreamId
from focald.stations.records.mseed import Record, encode
from focald.stations.units import NS, parse_time, to_ns

ROOT = Path(__file__).resolve().parent.parent
FOCALD = str(Path(sys.executable).with_name("focald"))
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
START_NS = parse_time("2020-01-02T03:04:00Z")
STREAM = StreamId("XX", "AAA", "", "HHZ")


def focald(*arguments, status=0, command=FOCALD, **options):
    done = subprocess.run([command, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def read_csv(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def read_events(folder):
    return [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]


def tensor_from_json(components):
    return [components[name] for name in ("mxx", "mxy", "myy", "mxz", "myz", "mzz")]


def without_revisions(events):
    return {event["id"]: {key: value for key, value in event.items() if key != "revision"} for event in events}


def ramp(start_s=0.0, count=100, stream=STREAM):
    """A 100 Hz record whose samples say when they were taken."""
    return Record(stream, START_NS + to_ns(start_s), 100.0, np.arange(count, dtype=np.int32) + round(100 * start_s))


def quakes(network, times_s, length_s):
    """Simulated sources and their records."""
    sources = [invent_source(number, START_NS + to_ns(time_s)) for number, time_s in enumerate(times_s)]
    return sources, list(simulate(network, sources, START_NS, length_s, seed=1))


def write_records(path, records, length=512, version=2):
    path.write_bytes(b"".join(raw for record in records for raw in encode(record, length, version)))
    return path


def write_config(path, config, **changes):
    path.write_text(yaml.safe_dump(config.model_dump(mode="json", exclude_defaults=True) | changes))
    return path


def replay_records(folder, config, records):
    """The events of a replay. Its focald.yaml and its output stay in the folder."""
    path = write_config(folder / "focald.yaml", config)
    focald("replay", path, write_records(folder / "all.mseed", records), "--out", folder)
    return read_events(folder)


def seconds_after(text, time_ns):
    return (parse_time(text) - time_ns) / NS


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return result


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def http_get(port, path):

    try:
        with _DIRECT.open(f"http://127.0.0.1:{port}{path}", timeout=20) as response:
            return response.status, response.read().decode(errors="replace")
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


def texts(browser, selector):
    return browser.execute_script(
        "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector
    )


class Processes:
    """Started processes are ended with the test, and their logs shown if it fails."""

    def __init__(self, folder, show_logs=True):
        self.folder, self._started, self._show_logs = folder, [], show_logs

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            process.kill()
            process.wait()
            if self._show_logs:
                print(process.args, process.log.read_text()[-1500:], sep="\n")

    def start(self, *command, **options):
        log = self.folder / f"process-{len(self._started)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(list(map(str, command)), stdout=file, stderr=file, **options)
        process.log = log
        self._started.append(process)
        return process

    def serve(self, *waveforms, speed, port=None):
        port = port or free_port()
        process = self.start(FOCALD, "serve", *waveforms, "--port", port, "--speed", speed)
        process.port = port
        wait_for(lambda: is_listening(port))
        return process


class Mosquitto:
    def __init__(self, executable, processes, settings="allow_anonymous true"):
        self.port, self._executable, self._processes = free_port(), executable, processes
        self._config = processes.folder / f"mosquitto-{self.port}.conf"
        folder = processes.folder
        self._config.write_text(
            f"user root\npersistence true\npersistence_location {folder}/\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )

    def start(self):
        self.process = self._processes.start(self._executable, "-c", self._config)
        wait_for(lambda: is_listening(self.port))

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def subscribe(self, prepare=lambda client: None):
        return Subscriber(self.port, prepare)


class Subscriber:
    """A lasting session, so the broker keeps what it misses."""

    def __init__(self, port, prepare):
        self.received, subscribed = [], []
        client = self._client = paho.Client(paho.CallbackAPIVersion.VERSION2, f"test-{id(self)}", clean_session=False)
        client.on_connect = lambda *_: client.subscribe("focald/#", qos=1)
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.on_message = lambda _, __, message: self.received.append(message)
        client.reconnect_delay_set(1, 1)
        prepare(client)
        client.connect("127.0.0.1", port)
        client.loop_start()
        wait_for(lambda: subscribed)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def texts(self, topic):
        return [message.payload.decode() for message in self.received if message.topic == f"focald/{topic}"]

    def events(self, topic="event"):
        return [json.loads(text) for text in self.texts(topic)]

    def finals(self):
        return without_revisions(event for event in self.events() if event["status"] == "final")


def live_config(folder, config, broker, *servers, **changes):
    settings = {
        "seedlink": [{"host": "127.0.0.1"} | server for server in servers],
        "mqtt": {"port": broker.port},
        "http": {"port": free_port()},
        "state_dir": str(folder / "state"),
    }
    return write_config(folder / "focald.yaml", config, **settings | changes), settings["http"]["port"]


def workers_of(daemon):
    children = [
        pid for task in Path(f"/proc/{daemon.pid}/task").iterdir() for pid in (task / "children").read_text().split()
    ]
    return [int(pid) for pid in children if "spawn_main" in Path(f"/proc/{pid}/cmdline").read_text()]
