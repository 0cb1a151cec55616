"""Stations and waveforms from a loopback server that follows the FDSN's specification."""

import os
import threading
from collections import Counter
from fnmatch import fnmatchcase
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest
from support import focald, quakes, read_events, replay_records, without_revisions, write_config

from focald.stations.records.mseed import encode, read_header
from focald.stations.units import NS, parse_time

ALLOWED = {"network", "station", "location", "channel", "starttime", "endtime", "level", "format", "nodata"}
SPAN = "--start", "2020-01-02T03:04:00", "--end", "2020-01-02T03:04:30"


class Centre(BaseHTTPRequestHandler):
    """It is busy at first, has nothing of one station, and refuses over 200 s at once."""

    def reply(self, status, body=b"", **headers):
        self.server.statuses[status] += 1
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self):
        path, query = urlsplit(self.path).path, dict(parse_qsl(urlsplit(self.path).query))
        if query.keys() - ALLOWED:
            self.reply(400, b"Error 400: Bad Request\n\nunknown parameter")
        elif self.server.busy.pop(path, None) or self.server.is_down:
            self.reply(503, b"Error 503: Service Unavailable", **{"Retry-After": 0})
        elif path == "/fdsnws/station/1/query":
            is_known = query.get("network") == "XH" and query["level"] == "response"
            self.reply(200, self.server.inventory) if is_known else self.reply(204)
        elif path == "/fdsnws/dataselect/1/query":
            self.select(query, parse_time(query["starttime"]), parse_time(query["endtime"]))
        else:
            self.reply(404)

    def select(self, query, start_ns, end_ns):
        if end_ns - start_ns > 200 * NS:
            return self.reply(413, b"Error 413: Request Entity Too Large")
        body = b"".join(
            raw
            for header, raw in self.server.records
            if header.stream.site == f"{query['network']}.{query['station']}"
            and any(fnmatchcase(header.stream.channel, pattern) for pattern in query["channel"].split(","))
            and header.start_ns <= end_ns
            and header.end_ns >= start_ns
        )
        self.reply(200 if body else 204, body)

    def log_message(self, *_):
        pass


@pytest.fixture
def centre(hengill, hengill_config, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Centre) as server:
        server.whole = quakes(hengill, [12], 30)[1][3:]
        server.records = [(read_header(raw), raw) for record in server.whole for raw in encode(record)]
        server.inventory, server.statuses, server.is_down = hengill_config.stations.read_bytes(), Counter(), False
        server.busy = {f"/fdsnws/{name}/1/query": True for name in ("station", "dataselect")}
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.stations = f"{server.url}/fdsnws/station/1/query?network=XH"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_a_replay_from_the_services_equals_one_from_files(centre, hengill_config, tmp_path):
    config = write_config(tmp_path / "web.yaml", hengill_config, stations=centre.stations)
    focald("replay", config, centre.url, *SPAN, "--out", tmp_path / "web")
    from_files = replay_records(tmp_path, hengill_config, centre.whole)
    assert len(from_files) == 1
    assert without_revisions(read_events(tmp_path / "web")) == without_revisions(from_files)
    assert (centre.statuses[503], centre.statuses[413], centre.statuses[204]) == (2, 30, 2)
    assert "--start" in focald("replay", config, centre.url, "--out", tmp_path / "none", status=2).stderr


def test_a_first_run_needs_only_an_address_and_later_ones_do_without_it(centre, tmp_path):
    run = {"cwd": tmp_path, "env": os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}}
    said = focald("init", "--stations", centre.stations, **run).stdout
    assert "`focald learn` will improve it" in said
    assert "30 usable stations" in said
    [copy] = (tmp_path / "cache/focald").glob("stations-*.xml")
    os.utime(copy, (0, 0))
    centre.is_down = True
    checked = focald("check", "focald.yaml", **run)
    assert ("Stations: 30" in checked.stdout, "status 503" in checked.stderr) == (True, True)
    centre.is_down, centre.inventory = False, b"<html>Please log in</html>"
    assert "30 usable" in focald("init", "--stations", centre.stations, **run).stdout
    for query, words in (("network=ZZ", "no such stations"), ("netwerk=XH", "status 400")):
        address = centre.stations.replace("network=XH", query)
        assert words in focald("init", "--stations", address, "--out", f"{query}.yaml", status=2, **run).stderr
