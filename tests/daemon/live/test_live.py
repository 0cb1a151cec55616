"""The daemon, the server and Mosquitto as separate processes."""

import json
import os
import socket
import subprocess

import pytest
from support import (
    FOCALD,
    focald,
    free_port,
    http_get,
    live_config,
    read_csv,
    read_events,
    seconds_after,
    tensor_from_json,
    wait_for,
    without_revisions,
    write_records,
)

from focald.daemon.config.keys import load_config
from focald.pipeline.mechanism.tensor import angle_deg
from focald.stations.units import parse_time


def test_real_earthquakes_reach_a_subscriber_with_mechanisms(data, mosquitto, processes, program, tmp_path):
    case = data / "cases/toc2me_a"
    server = processes.serve(case / "waveforms", speed=4)
    config, port = live_config(tmp_path, load_config(case / "focald.yaml"), mosquitto, {"port": server.port})
    with mosquitto.subscribe() as subscriber, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := f"\0focald-test-{port}")
        daemon = processes.start(FOCALD, "run", config, env=os.environ | {"NOTIFY_SOCKET": "@" + address[1:]})
        wait_for(lambda: len(subscriber.events("mechanism")) == 2)
        for event, reference in zip(
            subscriber.events("mechanism"), read_csv(case / "reference/events.csv"), strict=True
        ):
            assert abs(seconds_after(event["origin"]["time"], parse_time(reference["time"]))) < 0.3
            ours, theirs = tensor_from_json(event["mechanism"]["tensor_ned"]), tensor_from_json(reference)
            assert angle_deg(ours, list(map(float, theirs))) < 30
            revisions = [(e["status"], bool(e["mechanism"])) for e in subscriber.events() if e["id"] == event["id"]]
            assert revisions == [("preliminary", False), ("final", True)]
        wait_for(lambda: subscriber.finals().keys() == {event["id"] for event in subscriber.events()})
        assert [systemd.recv(100), systemd.recv(100)] == [b"READY=1", b"WATCHDOG=1"]
        assert http_get(port, "/healthz") == http_get(port, "/readyz") == (200, "ok\n")
        assert json.loads(http_get(port, f"/api/events/{event['id']}")[1]) == event
        metrics = http_get(port, "/metrics")[1]
        located = len({(event["id"], json.dumps(event["origin"])) for event in subscriber.events()})
        assert f'focald_detections_total{{outcome="located"}} {located}.0' in metrics
        linted = subprocess.run(
            [program("promtool"), "check", "metrics"], input=metrics, text=True, capture_output=True
        )
        assert linted.returncode == 0, linted.stderr
        daemon.terminate()
        assert daemon.wait(30) == 0
        assert "Traceback" not in daemon.log.read_text()
        wait_for(lambda: subscriber.texts("status") == ["online", "offline"])
        focald("replay", config, case / "waveforms", "--out", tmp_path / "out")
        assert subscriber.finals() == without_revisions(read_events(tmp_path / "out"))
    with mosquitto.subscribe() as latecomer:
        wait_for(lambda: latecomer.events("latest") == [event] and latecomer.texts("status") == ["offline"])


@pytest.mark.parametrize(("length", "version", "speed"), [(256, 2, 15), (4096, 2, 15), (1024, 3, 1000)])
def test_live_equals_replay_whatever_the_records(
    swarm, hengill_config, mosquitto, processes, tmp_path, length, version, speed
):
    records, replayed = swarm
    halves = [write_records(tmp_path / f"{n}.mseed", records[n::2], length, version) for n in (0, 1)]
    servers = [{"port": processes.serve(half, speed=speed).port, "protocol": 3 + n} for n, half in enumerate(halves)]
    config, _ = live_config(tmp_path, hengill_config, mosquitto, *servers, {"port": free_port()})
    with mosquitto.subscribe() as subscriber:
        processes.start(FOCALD, "run", config)
        wait_for(lambda: len(subscriber.finals()) == len(replayed))
        assert subscriber.finals() == replayed
