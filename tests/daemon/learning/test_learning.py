"""`focald learn`, and replays and daemons that use its field. That is simulated, so this shows no accuracy."""

import json
import os
import shutil
from dataclasses import replace

import numpy as np
import obspy
import pytest
import yaml
from support import (
    FOCALD,
    START_NS,
    focald,
    http_get,
    live_config,
    read_csv,
    read_events,
    seconds_after,
    tensor_from_json,
    wait_for,
    without_revisions,
    workers_of,
    write_config,
    write_records,
)

from focald.daemon.config.keys import load_config
from focald.daemon.config.learned_folder.head import is_sound, read_head
from focald.daemon.config.learned_folder.swap import in_force, replacing
from focald.daemon.config.survey import build_network
from focald.daemon.demo.simulate import simulate
from focald.daemon.events.reader import stored_events
from focald.daemon.learning.results import read_results
from focald.daemon.live.learner import is_retention_near
from focald.pipeline.mechanism import angle_deg
from focald.stations.errors import InputError
from focald.stations.units import NS


def head_of(folder):
    return yaml.safe_load((folder / "field.yaml").read_text())


def replayed_with(field, folder, waveforms, *options, **changes):
    config = write_config(folder / "focald.yaml", field.config, **changes)
    focald("replay", config, waveforms, "--out", folder / "out", *options)
    return read_events(folder / "out")


def places_km(field, events):
    origins = [event["origin"] for event in events]
    return np.array([[*field.true.frame.to_km(o["longitude"], o["latitude"]), o["depth_km"]] for o in origins])


@pytest.fixture(scope="module")
def later(field, tmp_path_factory):
    folder = tmp_path_factory.mktemp("later")
    return replayed_with(field, folder, field.folder / "later.mseed", learned=str(field.folder / "learned"))


@pytest.fixture
def copy(field, tmp_path):
    return shutil.copytree(field.folder / "learned", tmp_path / "learned")


def test_the_folder_says_what_was_learned_and_what_was_not(field):
    folder = field.folder / "learned"
    head, events = head_of(folder), read_csv(folder / "events.csv")
    assert (head["version"], head["learned_from"]["events"], head["faults"]) == (1, 12, [])
    assert [head["parts"][part]["adopted"] for part in ("station_terms", "templates")] == [True, True]
    assert head["parts"]["station_terms"]["gain"] > 0.5
    assert "3-D model: left alone. The earthquakes lie in too few places" in field.said.stdout
    assert "Reading the waveforms" in field.said.stderr
    assert list(events[0])[:6] == ["event", "time", "latitude", "longitude", "depth_km", "cluster"]
    assert [event["cluster"] for event in events] == ["C1"] * 12
    assert (folder / "report.html").read_text().count("data:image/png") == 5
    as_model = field.config.model.model_copy(update={"path": folder / "model.csv"})
    assert build_network(field.config.model_copy(update={"model": as_model})).model.is_layered


def test_new_earthquakes_are_placed_in_the_cluster_and_a_faint_one_is_found(field, later, tmp_path):
    cold = replayed_with(field, tmp_path, field.folder / "later.mseed")
    assert [(event["origin"]["cluster"], event["provenance"]["learned"]) for event in cold] == [(None, None)] * 4
    assert [event["origin"]["found_by"] for event in later] == ["onsets"] * 3 + ["template", "onsets"]
    assert {event["provenance"]["learned"] for event in later} == {head_of(field.folder / "learned")["digest"]}
    assert {event["origin"]["cluster"] for event in later} == {"C1"}
    faint, source = later[3], field.sources[3]
    assert abs(seconds_after(faint["origin"]["time"], source.time_ns)) < 0.2
    assert faint["magnitude"]["value"] == pytest.approx(source.mw, abs=0.3)
    assert len(faint["picks"]) >= 6
    offsets_km = np.delete(places_km(field, later) - [source.xyz_km for source in field.sources], [2, 3], axis=0)
    assert np.abs(offsets_km - offsets_km.mean(axis=0)).max() < 0.02


def test_a_field_of_one_mechanism_claims_no_more_than_it_knows(field, later):
    mechanisms = [event["mechanism"] for event in later if event["mechanism"]]
    assert len(mechanisms) >= 3
    for mechanism in mechanisms:
        assert (
            angle_deg(tensor_from_json(mechanism["tensor_ned"]), field.sources[0].tensor) < mechanism["uncertainty_deg"]
        )


def test_chunks_do_not_change_what_templates_find(field, later, tmp_path):
    learned = str(field.folder / "learned")
    cut = replayed_with(field, tmp_path, field.folder / "later.mseed", "--chunk", 19, learned=learned)
    assert without_revisions(cut) == without_revisions(later)


def test_gaps_glitches_and_dead_stretches_match_nothing(field, tmp_path):
    random, records = np.random.default_rng(3), []
    for record in simulate(field.true, [], START_NS, 200, 5):
        samples = record.samples.copy()
        samples[3000] += 10**6
        samples[6000:] += 10**5
        samples[9000:11_000] = 0
        samples[random.integers(12_000, 15_000, 5)] += 10**5
        whole, cut = replace(record, samples=samples), int(random.integers(16_000, 17_000))
        records += [whole.part(0, cut), whole.part(cut + 150)]
    waveforms = write_records(tmp_path / "bad.mseed", records)
    assert replayed_with(field, tmp_path, waveforms, learned=str(field.folder / "learned")) == []


@pytest.mark.accuracy
def test_replay_with_learn_gives_the_field_that_learn_does(field, tmp_path):
    events = replayed_with(field, tmp_path, field.folder / "past.mseed", "--learn", "--no-waveforms")
    digest = head_of(field.folder / "learned")["digest"]
    assert [event["provenance"]["learned"] for event in events] == [digest] * 12
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "candidates.jsonl",
        "events.jsonl",
        "events.xml",
        "learned",
    ]


def test_two_events_teach_nothing_and_change_nothing(field, tmp_path):
    lines = (field.folder / "past/events.jsonl").read_text().splitlines(keepends=True)
    (tmp_path / "two.jsonl").write_text("".join(lines[:2]))
    said = focald("learn", field.folder / "focald.yaml", tmp_path / "two.jsonl", "--out", tmp_path / "few").stdout
    assert "Station terms: left alone. It takes 8 events, and there are 2." in said
    assert not any(part["adopted"] for part in head_of(tmp_path / "few")["parts"].values())
    plain, taught = (build_network(field.config.model_copy(update={"learned": at})) for at in (None, tmp_path / "few"))
    assert np.array_equal(plain.arrivals_s(np.ones(3)), taught.arrivals_s(np.ones(3)))
    assert taught.corrections == plain.corrections


@pytest.mark.accuracy
def test_templates_outlive_the_waveforms_and_one_command_goes_back(field, copy, tmp_path):
    lines = (field.folder / "past/events.jsonl").read_text().splitlines(keepends=True)
    (tmp_path / "events.jsonl").write_text("".join(lines[1:]))
    config, first = write_config(tmp_path / "focald.yaml", field.config, learned="learned"), head_of(copy)
    assert "no earlier field" in focald("unlearn", config, status=2).stderr
    focald("learn", config, tmp_path, "--out", copy)
    second = head_of(copy)
    assert (second["learned_from"]["waveforms"], second["parts"]["templates"]["adopted"]) == (11, True)
    assert second["digest"] != first["digest"]
    for expected in (first, second):
        assert expected["digest"] in focald("unlearn", config).stdout
        assert head_of(copy) == expected


def cut_short(path):
    path.write_bytes(path.read_bytes()[:200])


def made_later(path):
    path.write_text(path.read_text().replace("version: 1", "version: 2"))


def renamed_stations(path):
    path.write_text(path.read_text().replace("XH.", "XY."))


@pytest.mark.parametrize(
    ("name", "spoil", "words"),
    [
        ("library.npz", cut_short, "library.npz: it is damaged"),
        ("model.csv", lambda path: path.unlink(), "model.csv: it is missing"),
        ("field.yaml", cut_short, "field.yaml: it is damaged"),
        ("field.yaml", lambda path: path.unlink(), "not a learned field"),
        ("field.yaml", made_later, "newer focald"),
        ("field.yaml", renamed_stations, "learned for other stations"),
    ],
)
def test_a_bad_field_gets_a_clear_message(field, copy, name, spoil, words):
    spoil(copy / name)
    with pytest.raises(InputError, match=words):
        build_network(field.config.model_copy(update={"learned": copy}))


def test_stations_may_be_added_removed_and_moved(field, hengill_config, tmp_path, caplog):
    inventory = obspy.read_inventory(hengill_config.stations)
    inventory[0].stations = [station for station in inventory[0] if station.code != "H005"]
    moved = next(station for station in inventory[0] if station.code == "H007")
    for part in (moved, *moved.channels):
        part.latitude = float(part.latitude) + 0.01
    inventory.write(str(tmp_path / "more.xml"), "STATIONXML")
    config = field.config.model_copy(update={"learned": field.folder / "learned"})
    before, after = build_network(config), build_network(config.model_copy(update={"stations": tmp_path / "more.xml"}))
    assert "XH.H007" in caplog.text
    kept = [code for code in before.index if code not in ("XH.H005", "XH.H007")]
    old_s, new_s = (
        each.arrivals_s(each.learned.library.places_km[0])[:, [each.index[code] for code in kept]]
        for each in (before, after)
    )
    assert new_s == pytest.approx(old_s, abs=0.01)
    assert {after.sites[at].code for at in after.learned.library.template_stations} <= set(kept)


def test_a_field_is_replaced_whole_or_not_at_all(copy, tmp_path):
    before = head_of(copy)
    with pytest.raises(KeyError), replacing(copy) as new:
        (new / "field.yaml").write_text("half")
        with pytest.raises(InputError, match="another focald"), replacing(copy):
            pass
        raise KeyError
    assert (head_of(copy), [path.name for path in tmp_path.iterdir()]) == (before, ["learned"])
    copy.rename(tmp_path / "learned.previous")  # as a kill between the two renames leaves it
    assert head_of(in_force(copy)) == before
    with pytest.raises(InputError, match="other things"), replacing(tmp_path):
        pass


def write_tables(folder, events, mark=",", ending="\n", encoding="utf-8", late_s=0.0):
    """The first station's picks are `late_s` later than focald's."""
    folder.mkdir()
    origins = [["event", "time", "latitude", "longitude", "depth_km"]]
    picks = [["event", "network", "station", "phase", "time", "weight"]]
    for number, event in enumerate(events):
        origins.append([f"=e{number}", *(event["origin"][key] for key in origins[0][1:])])
        for pick in event["picks"]:
            time = obspy.UTCDateTime(pick["time"]) + late_s * (pick["station"] == "H005")
            picks.append([f"=e{number}", pick["network"], pick["station"], pick["phase"], time, 1])
    for name, rows in (("events.csv", origins), ("picks.csv", picks)):
        (folder / name).write_bytes("".join(mark.join(map(str, row)) + ending for row in rows).encode(encoding))
    return folder


@pytest.mark.accuracy
def test_arrival_tables_as_spreadsheets_save_them_and_their_mistakes(field, tmp_path):
    events, config = read_events(field.folder / "past"), field.folder / "focald.yaml"
    for name, options in (("plain", ()), ("windows", (";", "\r\n", "utf-16"))):
        focald("learn", config, write_tables(tmp_path / name, events, *options), "--out", tmp_path / f"{name}-field")
    assert head_of(tmp_path / "plain-field")["digest"] == head_of(tmp_path / "windows-field")["digest"]
    assert read_csv(tmp_path / "plain-field/events.csv")[0]["event"] == "'=e0"
    with (tmp_path / "plain/picks.csv").open("a") as file:
        file.write("=e0,XH,H005,P,yesterday,1\n")
    error = focald("learn", config, tmp_path / "plain", "--out", tmp_path / "plain-field", status=2).stderr
    assert f"picks.csv, line {2 + sum(len(event['picks']) for event in events)}: time is 'yesterday'" in error


@pytest.mark.accuracy
def test_reviewed_picks_stand_in_for_automatic_ones(field, tmp_path):
    tables = write_tables(tmp_path / "tables", read_events(field.folder / "past"), late_s=0.06)
    focald("learn", field.folder / "focald.yaml", tables, field.folder / "past", "--out", tmp_path / "both")
    assert head_of(tmp_path / "both")["learned_from"]["events"] == 12
    networks = [
        build_network(field.config.model_copy(update={"learned": at}))
        for at in (field.folder / "learned", tmp_path / "both")
    ]
    automatic_s, reviewed_s = (each.arrivals_s(each.learned.library.places_km.mean(axis=0))[0] for each in networks)
    later_s = reviewed_s - automatic_s
    assert later_s[networks[0].index["XH.H005"]] - np.median(later_s) == pytest.approx(0.06, abs=0.015)


@pytest.mark.accuracy
def test_a_mistyped_place_moves_no_other_earthquake(field, tmp_path):
    events, config = read_events(field.folder / "past"), field.folder / "focald.yaml"
    events[3]["origin"]["latitude"] += 0.05
    events[7]["origin"]["latitude"] += 1
    tables = write_tables(tmp_path / "tables", events)
    (tables / "differential_times.csv").write_text("event_1,event_2,network,station,phase,dt_s,weight\n")
    focald("learn", config, tables, "--out", tmp_path / "learned")
    sound, typed = (read_csv(at / "learned/events.csv") for at in (field.folder, tmp_path))
    assert [float(row["latitude"]) for row in typed] == pytest.approx(
        [float(row["latitude"]) for row in sound], abs=0.001
    )


def with_fault(field, folder, spoil):
    """The past events, with H009's picks changed."""
    events = read_events(field.folder / "past")
    for event in events:
        event["picks"] = [pick | spoil(pick) if pick["station"] == "H009" else pick for pick in event["picks"]]
    (folder / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
    return events


@pytest.mark.accuracy
def test_a_turn_that_is_mended_in_the_station_file_is_not_corrected_again(field, tmp_path):
    with_fault(field, tmp_path, lambda pick: {"motion_turn_deg": 50.0 if pick["phase"] == "P" else None})
    out = tmp_path / "learned"
    assert "XH.H009: horizontals turned" in focald("learn", field.folder / "focald.yaml", tmp_path, "--out", out).stdout
    inventory = obspy.read_inventory(field.config.stations)
    for channel in next(station for station in inventory[0] if station.code == "H009").channels[1:]:
        channel.azimuth = (float(channel.azimuth) + 50) % 360
    inventory.write(str(tmp_path / "mended.xml"), "STATIONXML")
    config = write_config(tmp_path / "focald.yaml", field.config, stations="mended.xml", learned="learned")
    assert build_network(load_config(config)).corrections.of("XH.H009").rotation_deg == 0
    for _ in range(2):
        assert "Faults: none found" in focald("learn", config, tmp_path, "--out", out).stdout


@pytest.mark.accuracy
def test_picks_of_a_bad_clock_are_left_out_if_it_is_not_known_whether_they_were_corrected(field, tmp_path):
    events = with_fault(field, tmp_path, lambda pick: {})
    events[0]["provenance"]["corrections"] = "unknown"
    (tmp_path / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events[:2]))
    (tmp_path / "own.yaml").write_text("version: 1\nstations: {XH.H009: {clock: [{late_s: 0.5}]}}")
    start = build_network(field.config.model_copy(update={"corrections": tmp_path / "own.yaml"}))
    unknown, uncorrected = read_results(start, None, [tmp_path]).events
    station = start.index["XH.H009"]
    assert station not in {pick.station for pick in unknown.picks}
    stored_p = next(pick for pick in events[1]["picks"] if (pick["station"], pick["phase"]) == ("H009", "P"))
    (read_p,) = (pick for pick in uncorrected.picks if (pick.station, pick.phase) == (station, 0))
    assert read_p.time_s == pytest.approx(seconds_after(stored_p["time"], uncorrected.time_ns) - 0.5)


def test_a_damaged_field_does_not_displace_the_sound_one_before_it(field, copy, tmp_path):
    sound = head_of(shutil.copytree(copy, tmp_path / "learned.previous"))
    cut_short(copy / "model.csv")
    shutil.copy(field.folder / "past/events.jsonl", tmp_path)
    focald("learn", field.folder / "focald.yaml", tmp_path, "--out", copy)
    assert head_of(copy)["learned_from"]["waveforms"] == 12
    assert is_sound(tmp_path / "learned.previous")
    assert head_of(tmp_path / "learned.previous") == sound


def test_it_is_time_to_learn_when_unseen_waveforms_are_halfway_to_removal(field, tmp_path):
    config, head = field.config.model_copy(update={"state_dir": tmp_path}), read_head(field.folder / "learned")
    (tmp_path / "waveforms").mkdir()
    (path := tmp_path / "waveforms/one.mseed").write_bytes(b"x")
    assert not is_retention_near(config, None)
    os.utime(path, (0, path.stat().st_mtime - 16 * 86400))
    assert (is_retention_near(config, None), is_retention_near(config, head)) == (True, False)


def test_live_equals_replay_with_a_field(field, later, mosquitto, processes, tmp_path):
    server = processes.serve(field.folder / "later.mseed", speed=15)
    learned = str(field.folder / "learned")
    config, _ = live_config(tmp_path, field.config, mosquitto, {"port": server.port}, learned=learned)
    with mosquitto.subscribe() as subscriber:
        processes.start(FOCALD, "run", config)
        wait_for(lambda: len(subscriber.finals()) == len(later))
        assert subscriber.finals() == without_revisions(later)


def stored(folder):
    with stored_events(folder / "state") as events:
        return [json.loads(event.text()) for event in events]


def test_it_learns_by_itself_and_a_kill_meanwhile_loses_nothing(field, copy, mosquitto, processes, tmp_path):
    """The old field is dated back, so that all twelve earthquakes are new to it."""
    head = head_of(copy)
    head["learned_from"]["last"], head["digest"] = "2019-01-01T00:00:00.000Z", "old"
    (copy / "field.yaml").write_text(yaml.safe_dump(head, sort_keys=False))
    port = processes.serve(field.folder / "past.mseed", speed=25).port
    learning = {"auto": True, "min_new_events": 12, "interval_s": 1}
    config, http = live_config(tmp_path, field.config, mosquitto, {"port": port}, learned="learned", learning=learning)
    daemon = processes.start(FOCALD, "run", config)
    wait_for((tmp_path / ".learned.unfinished/field").exists)
    children = workers_of(daemon)
    assert max(os.getpriority(os.PRIO_PROCESS, pid) for pid in children) == 19
    daemon.kill()
    daemon.wait()
    assert head_of(copy) == head

    daemon = processes.start(FOCALD, "run", config)
    wait_for(lambda: 'focald_learned_age_seconds{digest="old"}' in http_get(http, "/metrics")[1])
    wait_for(lambda: "Reloaded" in daemon.log.read_text())
    metrics = http_get(http, "/metrics")[1]
    assert f'focald_learned_age_seconds{{digest="{head_of(copy)["digest"]}"}}' in metrics
    assert 'focald_learning_total{outcome="learned"} 1.0' in metrics
    assert 'focald_learned_gain_ratio{part="station_terms"} 0.' in metrics
    wait_for(lambda: [event["status"] for event in stored(tmp_path)] == ["final"] * 12)

    focald("unlearn", config)
    wait_for(lambda: 'focald_learned_age_seconds{digest="old"}' in http_get(http, "/metrics")[1])
    assert daemon.log.read_text().count("Learning from") == 1


@pytest.mark.accuracy
def test_a_change_of_field_in_a_sequence_loses_and_doubles_nothing(field, mosquitto, processes, tmp_path):
    port = processes.serve(field.folder / "past.mseed", speed=8).port
    learning = {"auto": True, "min_new_events": 100}
    config, _ = live_config(tmp_path, field.config, mosquitto, {"port": port}, learning=learning)
    with mosquitto.subscribe() as subscriber:
        processes.start(FOCALD, "run", config)
        wait_for(subscriber.finals)
        shutil.copytree(field.folder / "learned", tmp_path / "new").rename(tmp_path / "state/learned")
        last_ns = START_NS + 160 * NS
        wait_for(lambda: any(seconds_after(e["origin"]["time"], last_ns) > 0 for e in subscriber.finals().values()))
    events = stored(tmp_path)
    assert [round(seconds_after(event["origin"]["time"], START_NS)) for event in events] == list(range(10, 170, 14))
    assert [bool(events[at]["provenance"]["learned"]) for at in (0, -1)] == [False, True]
    focald("backup", config, "--out", tmp_path / "backup")
    assert head_of(tmp_path / "backup/learned") == head_of(field.folder / "learned")
