"""The duty seismologist's desk in a real browser: the map, its filter, and reviews."""

import csv
import io
import json
import re
import sqlite3
import threading
import urllib.error
import urllib.request
from contextlib import closing
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import obspy
import pytest
from selenium.webdriver import ActionChains, Keys
from support import (
    FOCALD,
    ROOT,
    Processes,
    focald,
    free_port,
    http_get,
    is_listening,
    live_config,
    quakes,
    read_events,
    texts,
    wait_for,
    write_config,
    write_records,
)

from focald.daemon.config.keys import load_config
from focald.daemon.config.survey import build_network
from focald.daemon.events.past_events import past_event
from focald.daemon.events.reader import stored_events
from focald.daemon.review.guard import Guard

MARKUP = "<img src=x onerror=alert(1)>"
PASSWORD = "sésame ouvre-toi"


def open_page(browser, port, address="", width=1280):
    metrics = {"width": width, "height": 1000, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get("about:blank")
    browser.get(f"http://127.0.0.1:{port}/{address}")


def drag(browser, name, start, end):
    """Between two places in a plot, each as shares of its width and height."""
    plot = browser.find_element("css selector", f"svg[aria-label='{name}']")
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", plot)
    (x0, y0), (x1, y1) = (
        (round((x - 0.5) * plot.size["width"]), round((y - 0.5) * plot.size["height"])) for x, y in (start, end)
    )
    chain = ActionChains(browser, duration=20).move_to_element_with_offset(plot, x0, y0).click_and_hold()
    chain.move_to_element_with_offset(plot, x1, y1).release().perform()


def selected(browser):
    counts = texts(browser, "#downloads strong")
    return int(counts[0].split()[0]) if counts and counts[0] else None


@pytest.fixture(scope="module")
def mapped(data, replayed, tmp_path_factory):
    """`focald view` of a real case, with an overlay and with tiles from a server of its own."""
    folder, port = tmp_path_factory.mktemp("mapped"), free_port()
    fault = {"type": "LineString", "coordinates": [[14.1, 40.82], [14.14, 40.83], [14.16, 40.82]]}
    (folder / "faults.geojson").write_text(
        json.dumps({"type": "Feature", "properties": {"name": MARKUP}, "geometry": fault})
    )
    asked = []

    class Tiles(SimpleHTTPRequestHandler):
        def translate_path(self, path):
            asked.append(path)
            return str(ROOT / "docs/overview.png")

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as tiles, Processes(folder) as processes:
        threading.Thread(target=tiles.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{tiles.server_port}/{{z}}/{{x}}/{{y}}.png"
        http = {"overlays": ["faults.geojson"], "tile_url": url, "tile_credit": MARKUP}
        config = write_config(folder / "f.yaml", load_config(data / "cases/campi_flegrei_a/focald.yaml"), http=http)
        processes.start(FOCALD, "view", config, replayed("campi_flegrei_a"), "--port", port)
        wait_for(lambda: is_listening(port))
        yield SimpleNamespace(port=port, events=read_events(replayed("campi_flegrei_a")), asked=asked, config=config)
        tiles.shutdown()


def test_a_selection_in_one_plot_filters_the_rest_and_lives_in_the_address(browser, mapped):
    open_page(browser, mapped.port)
    wait_for(lambda: selected(browser) == len(mapped.events))
    assert MARKUP in texts(browser, "svg[aria-label=Map] text")
    assert not browser.find_elements("css selector", "main img")
    wait_for(lambda: mapped.asked)
    labels = texts(browser, "svg[aria-label=Map] text")
    drag(browser, "Map", (0.1, 0.2), (0.6, 0.2))
    wait_for(lambda: texts(browser, "svg[aria-label=Map] text") != labels)
    browser.find_element("css selector", "button[aria-label=Fit]").click()
    assert texts(browser, "svg[aria-label=Map] text") == labels
    browser.find_element("css selector", ".map").send_keys("++")
    wait_for(lambda: texts(browser, "svg[aria-label=Map] text")[-1] != labels[-1], 20)  # the scale

    counts = [len(mapped.events)]
    browser.find_element("name", "zoom").click()
    browser.find_element("name", "select").click()
    wait_for(lambda: "IV.PTMR" not in texts(browser, "svg[aria-label=Map] title"), 20)
    for name, start, end in (("Map", (0.05, 0.05), (0.75, 0.95)), ("Mw", (0.25, 0.5), (0.98, 0.5))):
        drag(browser, name, start, end)
        wait_for(lambda: selected(browser) < counts[-1], 20)
        counts.append(selected(browser))
    assert len(texts(browser, "#events tbody tr")) == counts[-1] > 0
    address = browser.current_url.split(f"{mapped.port}/")[1]
    assert "starttime=" in address
    assert "minlatitude=" in address
    open_page(browser, mapped.port, address, width=375)
    wait_for(lambda: selected(browser) == counts[-1])
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    links = {
        a.text: a.get_attribute("href").split(str(mapped.port))[1]
        for a in browser.find_elements("css selector", "#downloads a")
    }
    files = {name: http_get(mapped.port, link) for name, link in links.items()}
    assert [status for status, _ in files.values()] == [200] * 6
    assert len(list(csv.DictReader(io.StringIO(files["CSV"][1])))) == counts[-1]
    assert len(obspy.read_events(io.BytesIO(files["QuakeML"][1].encode()))) == counts[-1]
    browser.find_element("name", "clear").click()
    wait_for(lambda: selected(browser) == counts[0])
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("form", ["geojson", "quakeml"])
def test_a_download_in_batches_is_the_export(data, replayed, processes, form):
    port, results = free_port(), replayed("bardarbunga" if form == "quakeml" else "field3d")
    processes.start(
        FOCALD, "view", data / "cases" / results.name.removeprefix("replayed-") / "focald.yaml", results, "--port", port
    )
    wait_for(lambda: is_listening(port))
    assert (
        http_get(port, f"/api/export/{form}?orderby=time-asc")[1] == focald("export", results, "--format", form).stdout
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{", "line 1"),
        ('{"type": "Topology"}', "not GeoJSON"),
        ('{"type": "Point", "coordinates": [426000, 4520000]}', "degrees"),
    ],
)
def test_a_bad_overlay_is_named(mapped, replayed, tmp_path, text, words):
    (tmp_path / "coast.json").write_text(text)
    config = write_config(tmp_path / "f.yaml", load_config(mapped.config), http={"overlays": ["coast.json"]})
    said = focald("view", config, replayed("campi_flegrei_a"), "--port", 0, status=2).stderr
    assert "coast.json" in said
    assert words in said


def post(port, path, headers=(), **content):
    body = json.dumps({"password": PASSWORD, "reviewer": "duty", "commit": True} | content).encode()
    request = urllib.request.Request(
        f"http://127.0.0.1:{port}{path}", body, {"Content-Type": "application/json", **dict(headers)}
    )
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=90) as reply:
            return reply.status, json.load(reply)
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def desk_config(folder, config, broker, server_port, **changes):
    (folder / "password").write_text(PASSWORD + "\n")
    port = free_port()
    http = {"port": port, "review": {"password_file": "password"}}
    return live_config(folder, config, broker, {"port": server_port}, http=http, **changes)[0], port


def test_a_real_event_is_corrected_in_the_browser_and_stays_so(browser, data, mosquitto, processes, tmp_path):
    case = data / "cases/uturuncu"
    server = processes.serve(case / "waveforms", speed=50)
    settings = load_config(case / "focald.yaml")
    config, port = desk_config(
        tmp_path, settings, mosquitto, server.port, mqtt={"port": mosquitto.port, "quakeml": True}
    )

    def last():
        return [each for each in subscriber.events() if each["id"] == subscriber.events()[0]["id"]][-1]

    with mosquitto.subscribe() as subscriber:
        daemon = processes.start(FOCALD, "run", config)
        wait_for(lambda: any("centroid" in event for event in subscriber.events()))
        event = last()
        # The pick that lies farthest from the analyst's is put where the analyst has it.
        analysts = {
            row["station"]: obspy.UTCDateTime(row["time"])
            for row in csv.DictReader((case / "reference/picks.csv").open())
        }
        p_picks = [pick for pick in event["picks"] if pick["phase"] == "P" and pick["station"] in analysts]
        wrong = max(p_picks, key=lambda pick: abs(obspy.UTCDateTime(pick["time"]) - analysts[pick["station"]]))
        right_s = round(analysts[wrong["station"]] - obspy.UTCDateTime(event["origin"]["time"]), 3)
        removed = next(pick for pick in event["picks"] if pick["phase"] == "S")

        open_page(browser, port, f"#/event/{event['id']}")
        wait_for(lambda: browser.find_elements("name", "preview") and texts(browser, "polyline.trace"))

        def box(station, what):
            return browser.find_element("css selector", f"[aria-label='XP.{station} {what}']")

        before = [each.get_attribute("value") for each in browser.find_elements("css selector", "input.time")]
        browser.find_element("css selector", "svg[aria-label='S waveforms']").click()
        assert [each.get_attribute("value") for each in browser.find_elements("css selector", "input.time")] != before
        browser.find_element("name", "discard").send_keys(Keys.ENTER)
        wait_for(
            lambda: (
                browser.execute_script("return [...document.querySelectorAll('input.time')].map(e => e.value)")
                == before
            )
        )

        box(wrong["station"], "P").send_keys(
            Keys.CONTROL, "a", Keys.NULL, f"{right_s - 0.01:.3f}", Keys.ARROW_UP, Keys.TAB, "n"
        )
        box(removed["station"], "S").send_keys(Keys.CONTROL, "a", Keys.NULL, Keys.DELETE)
        browser.find_element("name", "reviewer").send_keys(MARKUP, Keys.TAB, PASSWORD, Keys.ENTER)
        wait_for(lambda: "Not yet committed" in texts(browser, "#outcome h2"))
        browser.execute_script("document.querySelector('#outcome').scrollIntoView({block: 'end'})")
        browser.save_screenshot(tmp_path / "review.png")
        assert last() == event
        browser.find_element("name", "commit").send_keys(Keys.ENTER)
        manual = wait_for(lambda: "review" in last() and last())
        wait_for(lambda: any(MARKUP in text for text in texts(browser, "section > dl dd")))
        assert not browser.find_elements("css selector", "main img")
        browser.get("about:blank")
        assert (manual["revision"], manual["review"]["by"], manual["status"]) == (
            event["revision"] + 1,
            MARKUP,
            "final",
        )
        [moved] = [pick for pick in manual["picks"] if pick.get("manual")]
        assert (moved["station"], moved["polarity"]) == (wrong["station"], None)
        assert obspy.UTCDateTime(moved["time"]) == analysts[wrong["station"]] != obspy.UTCDateTime(wrong["time"])
        assert len(manual["picks"]) == len(event["picks"]) - 1
        assert manual["origin"] != event["origin"]
        xml = wait_for(lambda: [text for text in subscriber.texts("quakeml") if "manual" in text])[0]
        [quake] = obspy.read_events(io.BytesIO(xml.encode()))
        assert (quake.preferred_origin().evaluation_mode, quake.creation_info.author) == ("manual", MARKUP)
        assert [pick.evaluation_mode for pick in quake.picks].count("manual") == 1

        # With its checkpoint lost, the daemon works on the same records again.
        daemon.kill()
        daemon.wait()
        with closing(sqlite3.connect(tmp_path / "state/focald.sqlite")) as db, db:
            db.execute("DELETE FROM progress")
        daemon = processes.start(FOCALD, "run", config)
        wait_for(lambda: re.search(r'detections_total\{outcome="repeated"\} [1-9]', http_get(port, "/metrics")[1]))
        assert json.loads(http_get(port, f"/api/events/{event['id']}")[1]) == last() == manual
    with stored_events(tmp_path / "state") as stored:
        assert sum(pick.is_reviewed for pick in past_event(build_network(settings), stored[0], False).picks) == 1


def test_types_candidates_and_the_password(browser, hengill, hengill_config, mosquitto, processes, tmp_path):
    (loud, _), records = quakes(hengill, [8, 40], 60)
    few = {hengill.sites[station].code for station in hengill.arrivals_s(loud.xyz_km)[0].argsort()[:4]}
    records = [record if record.stream.site in few else record.part(0, 3000) for record in records]
    server = processes.serve(write_records(tmp_path / "w.mseed", records), speed=50)
    changes = {"detection": {"min_stations": 5, "wait_s": 2}, "alerts": {"max_age_s": 1e10, "rules": {"any": {}}}}
    config, port = desk_config(tmp_path, hengill_config, mosquitto, server.port, **changes)
    with mosquitto.subscribe() as subscriber:
        processes.start(FOCALD, "run", config)
        [event] = wait_for(lambda: subscriber.events("mechanism"))
        review = partial(post, port, f"/api/events/{event['id']}/review", revision=event["revision"])
        assert review({"Content-Type": "text/plain"})[0] == review({"Sec-Fetch-Site": "cross-site"})[0] == 403
        assert review(password="")[0] == 403
        assert [review(revision=1)[0], review(reviewer=" ")[0], review(picks=[])[0]] == [409, 400, 422]
        assert review(picks=[{"station": "XH.H001", "phase": "P", "time_s": 900}])[1].startswith(
            "XH.H001 P lies outside"
        )
        assert subscriber.events()[-1] == event

        assert review(event_type="blast")[0] == 200
        wait_for(lambda: [each["alert"]["state"] for each in subscriber.events("alert/any")] == ["raised", "withdrawn"])
        assert http_get(port, "/fdsnws/event/1/query?eventtype=earthquake")[0] == 204
        assert "<type>explosion</type>" in http_get(port, "/fdsnws/event/1/query")[1]
        after = json.loads(http_get(port, "/api/dots")[1])["after"]
        assert review(event_type="not existing", revision=event["revision"] + 1)[1]["event"]["status"] == "retracted"
        assert json.loads(http_get(port, f"/api/dots?offset={after + 1}")[1])["dots"][0][:2] == [event["id"], 1]

        candidates = wait_for(lambda: json.loads(http_get(port, "/api/candidates")[1])["candidates"])
        open_page(browser, port, "#/candidates")
        wait_for(lambda: browser.find_elements("css selector", "#candidates button"))
        browser.find_element("name", "reviewer").send_keys("duty", Keys.TAB, PASSWORD, Keys.TAB)
        browser.find_element("css selector", "#candidates button").send_keys(Keys.ENTER)
        promoted = wait_for(lambda: [each for each in subscriber.events() if each["id"] == candidates[0]["id"]])[0]
        wait_for(lambda: texts(browser, "polyline.trace"))
        browser.get("about:blank")
        assert (promoted["revision"], promoted["review"]["by"]) == (1, "duty")
        assert candidates[0]["id"] not in http_get(port, "/api/candidates")[1]
        assert [review(password=f"guess {n}")[0] for n in range(5)] == [403] * 4 + [429]
        assert review()[0] == 429


def test_without_a_password_there_is_nothing_to_write_to(browser, mapped):
    event_id = mapped.events[0]["id"]
    assert post(mapped.port, f"/api/events/{event_id}/review")[0] in (404, 405)
    open_page(browser, mapped.port, f"#/event/{event_id}")
    wait_for(lambda: texts(browser, "#verdict"))
    assert not browser.find_elements("name", "commit")


def test_guesses_are_limited_from_one_address_and_from_all():
    guard = Guard("right")
    for number in range(5):
        assert (guard.wait_s("a", number), guard.admits("wrong", "a", number)) == (0, False)
    assert (guard.wait_s("a", 10), guard.wait_s("b", 10), guard.wait_s("a", 60)) == (50, 0, 0)
    for number in range(20):
        guard.admits("wrong", f"many {number}", 100)
    assert (guard.wait_s("b", 101), guard.wait_s("b", 160), guard.admits("right", "b", 160)) == (59, 0, True)
