"""First words: from the running daemon at real speed, and the rules that they keep."""

import asyncio
import json
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from speed import floor
from support import (
    FOCALD,
    START_NS,
    free_port,
    http_get,
    is_listening,
    live_config,
    quakes,
    replay_records,
    seconds_after,
    tensor_from_json,
    wait_for,
    without_revisions,
    write_records,
)

from focald.daemon.config.broker import Broker
from focald.daemon.config.keys import AlertsConfig, MqttConfig
from focald.daemon.early.ledger import Ledger
from focald.daemon.early.pace import Pace
from focald.daemon.events.message import EventMessage
from focald.daemon.publish.mqtt import Publisher
from focald.daemon.store.database import Store
from focald.pipeline.mechanism import angle_deg
from focald.stations.units import NS

ALWAYS_S = 1e10


def test_a_subscriber_and_the_page_hear_first(browser, hengill, hengill_config, mosquitto, processes, tmp_path):
    (source,), records = quakes(hengill, [9], 21)
    rules = {"any": {"early": True}, "crack": {"early": True, "source_types": ["opening"]}, "plain": {}}
    server_port = free_port()
    config, port = live_config(
        tmp_path, hengill_config, mosquitto, {"port": server_port}, alerts={"max_age_s": ALWAYS_S, "rules": rules}
    )
    with mosquitto.subscribe() as subscriber:
        daemon = processes.start(FOCALD, "run", config)
        wait_for(lambda: "Ready." in daemon.log.read_text() and is_listening(port))
        browser.get(f"http://127.0.0.1:{port}/")
        processes.serve(write_records(tmp_path / "w.mseed", records, 256), speed=1, port=server_port)
        wait_for(lambda: "stations so far" in browser.find_element("id", "early").text)
        browser.save_screenshot(tmp_path / "early.png")
        wait_for(lambda: subscriber.events("alert/crack") and subscriber.events("alert/plain"))
        [event] = subscriber.events("mechanism")
        first, *between, last = early = subscriber.events("early")
        wait_for(lambda: browser.find_element("id", "early").text == "")
        browser.get("about:blank")
    assert [message["update"] for message in early] == list(range(1, len(early) + 1))
    assert len({message["early_id"] for message in early}) == 1
    assert abs(seconds_after(first["origin"]["time"], source.time_ns)) < 0.5
    assert first["origin"]["probability"] > 0.99
    assert first["magnitude"]["value"] == pytest.approx(source.mw, abs=0.5)
    assert (last["event_id"], any("event_id" in message for message in between)) == (event["id"], False)
    tensor = next(message["mechanism"] for message in between if message["mechanism"])
    assert angle_deg(tensor_from_json(tensor["tensor_ned"]), source.tensor) < tensor["uncertainty_deg"]
    assert ["early_id" in alert for alert in subscriber.events("alert/any")] == [True, False]
    assert [["early_id" in each for each in subscriber.events(f"alert/{name}")] for name in ("crack", "plain")] == [
        [False]
    ] * 2
    metrics = http_get(port, "/metrics")[1]
    for line in (
        'early_total{outcome="confirmed"}',
        "first_word_delay_seconds_count",
        "first_mechanism_delay_seconds_count",
    ):
        assert f"focald_{line} 1.0" in metrics
    (tmp_path / "replay").mkdir()
    assert subscriber.finals() == without_revisions(replay_records(tmp_path / "replay", hengill_config, records))


def test_a_backlog_gives_no_early_word(swarm, hengill_config, mosquitto, processes, tmp_path):
    server = processes.serve(write_records(tmp_path / "w.mseed", swarm[0]), speed=12)
    config, _ = live_config(tmp_path, hengill_config, mosquitto, {"port": server.port})
    with mosquitto.subscribe() as subscriber:
        processes.start(FOCALD, "run", config)
        wait_for(lambda: len(subscriber.finals()) >= 4)
        assert subscriber.events("early") == []


def in_short_records(records):
    return [r.part(at, at + 200 + n) for n, r in enumerate(records) for at in range(0, len(r.samples), 200 + n)]


def test_a_late_station_is_not_awaited_and_a_glitch_says_nothing(hengill):
    (source,), records = quakes(hengill, [22], 28)
    glitched = [replace(r, samples=r.samples + 50_000 * (np.arange(2800) == 1000).astype(np.int32)) for r in records]
    nearest = hengill.sites[hengill.arrivals_s(source.xyz_km)[0].argmin()].code
    heard = floor.messages(hengill, in_short_records(glitched), {nearest: 8}, step_s=0.25, has_events=False)
    assert len({message["early_id"] for _, message in heard}) == 1
    assert 0 < heard[0][0] - source.time_ns < 4 * NS
    assert next(at_ns for at_ns, message in heard if message["mechanism"]) - source.time_ns < 6 * NS


def test_only_data_that_keep_the_clocks_pace_are_live():
    pace = Pace()

    def feed(from_s, until_s, data_s):
        for now_s in np.arange(from_s, until_s, 0.5):
            pace.note(START_NS + round(data_s(now_s) * NS), now_s)
        return pace.is_live, round(pace.age_s(pace.newest_ns, now_s))

    assert feed(0, 10, lambda now_s: 5 * now_s) == (False, 0)
    assert feed(10, 20, lambda now_s: now_s + 40) == (True, 0)
    assert feed(620, 640, lambda now_s: 60 + 1.2 * (now_s - 620))[1] > 590  # slowly catching up after an outage


@pytest.fixture
def ledger(swarm):
    """It, what it has sent, and two events."""
    sent = []
    rules = {"deep": {"early": True, "min_depth_km": 0}, "good": {"early": True, "min_quality": "C"}}
    alerts = AlertsConfig.model_validate({"max_age_s": ALWAYS_S, "rules": rules})
    opening, other = (EventMessage.model_validate(event | {"revision": 1}) for event in list(swarm[1].values())[:2])
    return (
        Ledger(lambda topic, m: sent.append((topic, json.loads(m.text()))), lambda: alerts, lambda *_: None),
        sent,
        opening,
        other,
    )


def test_a_withdrawn_word_takes_its_alerts_back_and_none_carried_a_volume_change(ledger):
    ledger, sent, opening, other = ledger
    word = ledger.saw_origin(opening)
    ledger.saw_mechanism(word, opening)
    ledger.saw_event(other)
    ledger.withdraw(word)
    early = [message for topic, message in sent if topic == "early"]
    assert (early[1]["mechanism"]["source_type"], early[-1]["withdrawn"], len(early)) == ("opening", True, 3)
    alerts = [(topic, m["alert"]["state"], m["mechanism"]) for topic, m in sent if topic != "early"]
    assert alerts == [(f"alert/{rule}", state, None) for state in ("raised", "withdrawn") for rule in ("deep", "good")]


def test_an_event_that_fails_the_rule_withdraws_the_early_alert_and_ends_the_words(ledger):
    ledger, sent, opening, _ = ledger
    ledger.saw_mechanism(ledger.saw_origin(opening), opening)
    ledger.saw_event(opening.model_copy(update={"status": "preliminary", "mechanism": None}))
    assert sent[-1][1]["event_id"] == opening.id
    ledger.saw_event(opening.model_copy(update={"mechanism": None}))
    assert (sent[-1][0], sent[-1][1]["alert"]["state"], sent[-2][0]) == ("alert/good", "withdrawn", "early")
    assert ledger.saw_origin(opening) is None


def test_a_word_that_waited_for_the_broker_until_it_was_stale_is_dropped(mosquitto, tmp_path):
    async def publish(subscriber):
        publisher = Publisher(Broker(MqttConfig(port=mosquitto.port)), store, AlertsConfig(), lambda _: None)
        publisher.hurry("early", "stale", 0.01)
        publisher.hurry("early", "fresh", 60)
        time.sleep(0.02)
        running = asyncio.create_task(publisher.run())
        await asyncio.to_thread(wait_for, lambda: subscriber.texts("early"))
        running.cancel()
        await asyncio.wait([running])

    with mosquitto.subscribe() as subscriber, closing(Store(tmp_path)) as store:
        asyncio.run(publish(subscriber))
        assert subscriber.texts("early") == ["fresh"]
