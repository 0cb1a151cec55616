"""Alerts on activity and on shaking, and RSAM."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support import FOCALD, START_NS, http_get, live_config, quakes, wait_for, write_records

from focald.daemon.config.keys import AlertRule
from focald.daemon.events.message import EventMessage
from focald.daemon.ingest.rsam import Rsam
from focald.daemon.publish.alerts import matches
from focald.stations.metadata.inventory import StreamId
from focald.stations.records.mseed import Record
from focald.stations.units import NS


def test_activity_is_raised_once_outlasts_a_restart_and_clears(hengill, hengill_config, mosquitto, processes, tmp_path):
    _, records = quakes(hengill, [8, 22, 36], 250)
    rules = {
        "swarm": {"span_s": 90, "count": 3},
        "moment": {"span_s": 90, "moment_nm": 1e11},
        "elsewhere": {"span_s": 90, "count": 1, "region": {"latitude": 60, "longitude": -21, "radius_km": 9}},
        "large": {"span_s": 90, "count": 1, "min_magnitude": 4},
    }
    server = processes.serve(
        write_records(tmp_path / "a.mseed", [record.part(0, 7000) for record in records]), speed=50
    )
    changes = {
        "alerts": {"max_age_s": 1e10, "activity": rules},
        "detection": {"wait_s": 2},
        "mechanism": {"waveforms": False},
    }
    config, port = live_config(tmp_path, hengill_config, mosquitto, {"port": server.port}, **changes)

    def states(rule):
        return [message["state"] for message in subscriber.events(f"activity/{rule}")]

    with mosquitto.subscribe() as subscriber:
        daemon = processes.start(FOCALD, "run", config)
        wait_for(lambda: states("swarm") and "focald_outbox_messages 0.0" in http_get(port, "/metrics")[1])
        assert subscriber.events("activity/swarm")[0]["count"] == 3
        for process in (daemon, server):
            process.kill()
            process.wait()
        processes.serve(write_records(tmp_path / "b.mseed", records), speed=25, port=server.port)
        processes.start(FOCALD, "run", config)
        wait_for(lambda: len(states("swarm")) == len(states("moment")) == 2)
        assert [states(rule) for rule in rules] == [["raised", "cleared"]] * 2 + [[], []]
        assert subscriber.events("activity/swarm")[1]["count"] <= 1
        assert len(re.findall("^focald_station_rsam_counts", http_get(port, "/metrics")[1], re.M)) == 30


def test_rsam_is_the_mean_size_of_the_last_whole_minute(hengill):
    rsam, times_s = Rsam(hengill), np.arange(13000) / 100
    tremor = 5000 + np.where(times_s < 60, 10, 300) * np.sin(2 * np.pi * 3 * times_s)
    whole = Record(StreamId("XH", "H001", "", "EHZ"), START_NS, 100.0, tremor)
    for first in range(0, 13000, 700):
        rsam.add(whole.part(first, first + 700))
        rsam.add(replace(whole, stream=StreamId("XH", "H001", "", "EH1"), samples=9 * tremor).part(first, first + 700))
        if whole.time_ns(first + 700) < START_NS + 60 * NS:
            assert rsam.counts() == {}
    assert rsam.counts() == {"XH.H001": pytest.approx(300 * 2 / np.pi, rel=0.01)}


def test_a_rule_may_ask_for_ml_and_peak_motions(swarm):
    event = EventMessage.model_validate(next(iter(swarm[1].values())) | {"revision": 1})
    for key, value in (
        ("min_ml", event.ml),
        ("min_pgv_m_s", event.peak_motion.pgv_m_s),
        ("min_pga_m_s2", event.peak_motion.pga_m_s2),
    ):
        assert [matches(AlertRule(**{key: share * value}), event) for share in (1, 1.01)] == [True, False]
        assert not matches(
            AlertRule(**{key: value}), event.model_copy(update={"magnitudes": None, "peak_motion": None})
        )
