"""What goes out to other tools, and what comes in from them."""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import obspy
import pytest
from messages import changed
from support import focald, quakes, replay_records, write_config, write_records

from focald.daemon.config.survey import build_network
from focald.daemon.formats.export import csv_parts, meca_parts
from focald.stations.metadata.readers import read_sites
from focald.stations.records.archive import Archive
from focald.stations.records.buffer import merged
from focald.stations.records.mseed import decode


@pytest.fixture(scope="module")
def catalogue(swarm, tmp_path_factory):
    events, path = (
        [event | {"revision": 2} for event in swarm[1].values()],
        tmp_path_factory.mktemp("out") / "events.jsonl",
    )
    path.write_text("".join(json.dumps(event) + "\n" for event in events))
    return path, events


def test_exported_readings_invert_to_the_same_mechanisms(catalogue, tmp_path):
    path, events = catalogue
    focald("export", path, "--format", "readings", "--out", tmp_path / "r.csv")
    inverted = [json.loads(line) for line in focald("invert", tmp_path / "r.csv", "--json").stdout.splitlines()]
    for again, event in zip(inverted, events, strict=True):
        [by_ratios] = [each for each in (event["mechanism"], *event["other_mechanisms"]) if each["method"] == "ratios"]
        wanted = {key: value for key, value in by_ratios.items() if key not in ("angle_deg", "scalar_moment_nm")}
        assert again.items() >= (wanted | {"event": event["id"]}).items()


def test_the_best_event_can_be_asked_for(catalogue):
    path, events = catalogue
    (row,) = csv.DictReader(focald("export", path, "--format", "csv", "--event", "best").stdout.splitlines())
    best = next(event["mechanism"] for event in events if event["origin"]["time"] == row["time"])
    assert all(
        (best["quality"], best["uncertainty_deg"]) <= (m["quality"], m["uncertainty_deg"])
        for m in (e["mechanism"] for e in events)
    )


def test_csv_geojson_and_quakeml_hold_the_events(catalogue, tmp_path):
    path, events = catalogue
    rows = csv.DictReader(focald("export", path, "--format", "csv").stdout.splitlines())
    features = json.loads(focald("export", path, "--format", "geojson").stdout)["features"]
    focald("export", path, "--format", "quakeml", "--out", tmp_path / "e.xml")
    for event, row, feature, read in zip(events, rows, features, obspy.read_events(tmp_path / "e.xml"), strict=True):
        origin, mechanism, focal = event["origin"], event["mechanism"], read.preferred_focal_mechanism()
        assert (row["time"], float(row["k"]), float(row["mxy_ned"])) == (
            origin["time"],
            mechanism["k"],
            mechanism["tensor_ned"]["mxy"],
        )
        assert feature["geometry"]["coordinates"] == [origin["longitude"], origin["latitude"], origin["depth_km"]]
        assert feature["properties"]["time"] == obspy.UTCDateTime(origin["time"]).ns // 10**6
        assert (read.origins[0].latitude, read.origins[0].longitude) == (origin["latitude"], origin["longitude"])
        assert read.preferred_magnitude().mag == event["magnitude"]["value"]
        assert {key: focal.nodal_planes.nodal_plane_1[key] for key in ("strike", "dip", "rake")} == mechanism[
            "double_couple"
        ]
        assert [a.generic_amplitude for a in read.amplitudes if a.unit == "other"] == [
            r["amplitude"] for r in event["readings"] if r["amplitude"] is not None
        ]
        signs = {"positive": 1, "negative": -1}
        assert [(p.time, signs.get(p.polarity)) for p in read.picks] == [
            (obspy.UTCDateTime(p["time"]), p["polarity"]) for p in event["picks"]
        ]


def test_meca_is_in_dyne_cm_and_up_south_east():
    tensor = {"mxx": 0.1, "myy": 0.2, "mzz": 0.3, "mxy": 0.4, "mxz": 0.5, "myz": 0.6}
    event = changed(mechanism={"tensor_ned": tensor, "scalar_moment_nm": 2e11})
    assert list(map(float, list(meca_parts([event]))[-1].split()[3:10])) == [0.6, 0.2, 0.4, 1.0, -1.2, -0.8, 18]


def test_text_stays_text_in_a_spreadsheet():
    assert list(csv_parts([changed(id="=1+1")]))[1].startswith("'=1+1,")


def test_a_file_that_is_no_catalogue_is_named(tmp_path):
    (tmp_path / "e.jsonl").write_text('\n{"id": "a"}\n')
    assert "line 2: not an event message" in focald("export", tmp_path / "e.jsonl", "--format", "csv", status=2).stderr


def test_stations_as_a_folder_and_as_fdsn_text(hengill, hengill_config, tmp_path):
    inventory = obspy.read_inventory(hengill_config.stations)
    (tmp_path / "folder").mkdir()
    for station in inventory[0]:
        inventory.select(station=station.code).write(str(tmp_path / f"folder/{station.code}.xml"), "STATIONXML")
    for channel in (channel for station in inventory[0] for channel in station):
        channel.start_date = obspy.UTCDateTime(0)
    inventory.write(str(tmp_path / "channels.txt"), "STATIONTXT", level="channel")
    dated = tuple(
        replace(site, channels=tuple(replace(c, start_ns=0) for c in site.channels)) for site in hengill.sites
    )
    assert read_sites(tmp_path / "channels.txt") == dated
    (tmp_path / "utf16.xml").write_text(hengill_config.stations.read_text().replace("UTF-8", "UTF-16"), "utf-16")
    for name in ("folder", "utf16.xml"):
        assert read_sites(tmp_path / name) == hengill.sites
    lines = [
        f"{s.network}|{s.station}|{s.latitude}|{s.longitude}|{s.elevation_m}|Name|1991-01-01T00:00:00|"
        for s in hengill.sites
    ]
    (tmp_path / "sites.txt").write_text(
        "\n".join(["#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime", *lines])
    )
    assert read_sites(tmp_path / "sites.txt") == tuple(replace(site, channels=()) for site in hengill.sites)


def test_dataless_seed_from_obspys_own_examples(tmp_path):
    for name in ("FURT", "MANZ", "ROTZ"):
        shutil.copy(
            Path(obspy.__file__).parent / f"io/xseed/tests/data/dataless.seed.BW_{name}", tmp_path / f"{name}.dataless"
        )
    sites = read_sites(tmp_path)
    assert [site.code for site in sites] == ["BW.FURT", "BW.MANZ", "BW.ROTZ"]
    assert all(
        channel.response.poles and channel.response.derivative == 1 for site in sites for channel in site.channels
    )


@pytest.mark.parametrize("form", ["SAC", "GSE2"])
def test_other_waveform_formats(hengill, tmp_path, form):
    records = quakes(hengill, [2], 6)[1][:3]
    (tmp_path / form).mkdir()
    for trace in obspy.read(write_records(tmp_path / "w.mseed", records)):
        trace.write(str(tmp_path / form / f"[{trace.id}]"), form)
    read = merged(map(decode, Archive([tmp_path / form]).raw_records()))
    assert {r.stream: (r.start_ns, r.samples.tolist()) for r in read} == {
        r.stream: (r.start_ns, r.samples.tolist()) for r in records
    }


def test_a_network_across_the_180th_meridian(hengill, hengill_config, tmp_path):
    inventory = obspy.read_inventory(hengill_config.stations)
    for place in (place for station in inventory[0] for place in (station, *station)):
        place.longitude = (place.longitude + 201.25 + 180) % 360 - 180
    inventory.write(str(tmp_path / "s.xml"), "STATIONXML")
    (tmp_path / "m.csv").write_text("depth,vp,vs\n0,3.5,2\n6,6.5,3.7\n")
    config = hengill_config.model_copy(
        update={
            "stations": tmp_path / "s.xml",
            "model": hengill_config.model.model_copy(update={"path": tmp_path / "m.csv", "grid_km": None}),
        }
    )
    network = build_network(config)
    sources, records = quakes(network, [8, 24], 38)
    longitudes = [event["origin"]["longitude"] for event in replay_records(tmp_path, config, records)]
    assert longitudes == pytest.approx(
        [float(network.frame.to_degrees(*source.xyz_km[:2])[0]) for source in sources], abs=0.002
    )
    assert longitudes[0] < -179 < 179 < longitudes[1]


@pytest.mark.parametrize("protocol", [3, 4])
def test_check_says_what_the_servers_offer(hengill, hengill_config, mosquitto, processes, tmp_path, protocol):
    server = processes.serve(write_records(tmp_path / "w", quakes(hengill, [], 2)[1][3:]), speed=1)
    links = {
        "seedlink": [{"host": "127.0.0.1", "port": server.port, "protocol": protocol}],
        "mqtt": {"port": mosquitto.port},
    }
    shown = focald("check", write_config(tmp_path / "f.yaml", hengill_config, **links)).stdout
    for words in (
        f"protocol {protocol}; it LACKS XH.H001\n",
        "answers; topics",
        "EH1 337/0",
        "covers 30 of the stations",
        "AA",
    ):
        assert words in shown


def test_init_never_overwrites_and_names_a_bad_address(hengill_config, tmp_path):
    arguments = ("init", "--stations", hengill_config.stations, "--model", hengill_config.model.path)
    assert "no address" in focald(*arguments, "--seedlink", "a:b", cwd=tmp_path, status=2).stderr
    for _ in range(2):
        assert "30 usable stations" in focald(*arguments, "--seedlink", "[::1]:18001", cwd=tmp_path).stdout
    assert "exists already" in focald(*arguments, cwd=tmp_path, status=2).stderr
