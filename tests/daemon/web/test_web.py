"""The pages in a real browser, and the FDSN service under ObsPy's client."""

import json
import re

import obspy
import pytest
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNNoDataException
from selenium.webdriver.support.ui import Select
from support import (
    FOCALD,
    Processes,
    free_port,
    http_get,
    is_listening,
    live_config,
    replay_records,
    texts,
    wait_for,
    write_records,
)


@pytest.fixture(scope="module")
def viewed(swarm, hengill_config, tmp_path_factory):
    """`focald view` over a replay: its port and its events."""
    folder, port = tmp_path_factory.mktemp("viewed"), free_port()
    events = replay_records(folder, hengill_config, swarm[0])
    events[0] |= {"mechanism": None, "no_mechanism_reason": "<img src=x onerror=alert(1)>"}
    (folder / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
    with Processes(folder) as processes:
        processes.start(FOCALD, "view", folder / "focald.yaml", folder, "--port", port)
        wait_for(lambda: is_listening(port))
        yield port, events


def shows(browser, selector, count):
    wait_for(lambda: len(texts(browser, selector)) == count, 40)
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize("width", [1280, 375])
def test_the_pages_over_a_replay(browser, viewed, width):
    port, events = viewed
    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride", {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    )
    browser.get(f"http://127.0.0.1:{port}/")
    shows(browser, "#events tbody tr", 5)
    assert browser.execute_script(
        "const list = document.querySelector('#events .scroll'); return list.scrollWidth <= list.clientWidth"
    )
    shows(browser, "svg[aria-label=Map] a", 5)
    Select(browser.find_element("name", "sourcetype")).select_by_value("closing")
    shows(browser, "#events tbody tr", 1)
    assert "XH.H001" in texts(browser, "svg[aria-label=Map] title")
    browser.find_element("name", "zoom").click()
    wait_for(lambda: "XH.H001" not in texts(browser, "svg[aria-label=Map] title"))
    shows(browser, "svg[aria-label=Map] a", 1)
    browser.find_element("css selector", "#events tbody a").click()
    shows(browser, "polyline.trace", 2 * 29)  # one station's vertical has a gap then
    assert "lost volume, as when a crack closes" in texts(browser, "#verdict")[0]
    signs = [r for r in events[2]["readings"] if r["polarity"]]
    assert len(texts(browser, ".reading")) == len(signs) > 20
    assert len(texts(browser, ".reading[stroke='#c23a4d']")) < len(signs) / 10
    assert len(texts(browser, "polyline.swing")) > 30
    links = [a.get_attribute("href").split(str(port))[1] for a in browser.find_elements("css selector", ".row a")]
    assert [http_get(port, link)[0] for link in links] == [200] * 6

    browser.get(f"http://127.0.0.1:{port}/#/event/{events[0]['id']}")
    wait_for(lambda: "<img src=x" in "".join(texts(browser, "#verdict")))
    assert not texts(browser, "main img")
    browser.find_element("link text", "Stations").click()
    shows(browser, "tbody tr", 30)
    loaded = browser.execute_script("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert all(address.startswith(f"http://127.0.0.1:{port}/") for address in loaded)
    assert browser.get_log("browser") == []


def test_the_live_overview_follows_the_daemon(browser, hengill_config, mosquitto, processes, swarm, tmp_path):
    server_port = free_port()
    config, port = live_config(
        tmp_path, hengill_config, mosquitto, {"port": server_port}, mqtt={"port": mosquitto.port, "quakeml": True}
    )
    daemon = processes.start(FOCALD, "run", config)
    wait_for(lambda: is_listening(port))
    browser.get(f"http://127.0.0.1:{port}/")
    wait_for(lambda: "No events yet." in texts(browser, ".note"))
    assert "no SeedLink server is connected" in texts(browser, "#trouble")[0]
    with mosquitto.subscribe() as subscriber:
        processes.serve(write_records(tmp_path / "w.mseed", swarm[0]), speed=30, port=server_port)
        wait_for(lambda: len(subscriber.texts("quakeml")) == 10)
    shows(browser, "#events tbody tr", 5)
    wait_for(lambda: texts(browser, "#trouble, #state") == ["live", ""])
    assert all(event_id in "".join(subscriber.texts("quakeml")) for event_id in swarm[1])
    browser.find_element("link text", "Stations").click()
    wait_for(lambda: "Latency" in texts(browser, "th"))
    code, _, latency, gaps, noise = texts(browser, "tbody tr:first-child td")[:5]
    assert (code, gaps) == ("XH.H001", "1")
    assert re.fullmatch(r"\d+ days", latency)
    assert float(noise) > 1
    daemon.kill()
    wait_for(lambda: "does not answer" in texts(browser, "#trouble")[0])
    browser.get("about:blank")


def test_obspys_fdsn_client(viewed):
    port, events = viewed
    client = Client(f"http://127.0.0.1:{port}")

    def ids(**parameters):
        return [str(event.resource_id).split("/")[-1] for event in client.get_events(**parameters)]

    first, last = events[0], events[-1]
    assert ids() == [event["id"] for event in events[::-1]]
    assert ids(orderby="time-asc", limit=2, offset=2) == [event["id"] for event in events[1:3]]
    assert ids(starttime=obspy.UTCDateTime(last["origin"]["time"])) == [last["id"]]
    assert ids(minmagnitude=2, magnitudetype="Mw", maxdepth=3) == [first["id"]]
    assert ids(latitude=last["origin"]["latitude"], longitude=last["origin"]["longitude"], maxradius=0.001) == [
        last["id"]
    ]
    assert len(ids(minlongitude=170, maxlongitude=-21, minlatitude=60)) == 5
    (event,) = client.get_events(eventid=last["id"], includearrivals=True)
    assert len(event.picks) == len(last["picks"])
    assert event.preferred_focal_mechanism().moment_tensor.scalar_moment == last["mechanism"]["scalar_moment_nm"]
    with pytest.raises(FDSNNoDataException):
        ids(mindepth=100)


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/fdsnws/event/1/query?format=text&minmag=2", 200, "#EventID|Time"),
        ("/fdsnws/event/1/query?minmag=9&nodata=404", 404, ""),
        ("/fdsnws/event/1/query?eventid=x'%20OR%20'1'='1", 204, ""),
        ("/fdsnws/event/1/query?colour=red", 400, "unknown parameter"),
        ("/fdsnws/event/1/query?limit=99999", 200, "</q:quakeml>"),
        ("/api/events?minmagnitude=nan", 400, "no value"),
        ("/api/events?starttime=yesterday", 400, "no value"),
        ("/api/events?minquality=A&sourcetype=closing", 200, '"closing"'),
        ("/api/events/nothing", 404, "no such event"),
        ("/api/events/..%2Fall/download/miniseed", 404, ""),
    ],
)
def test_odd_requests(viewed, path, status, words):
    answer = http_get(viewed[0], path)
    assert answer[0] == status
    assert words in answer[1]
