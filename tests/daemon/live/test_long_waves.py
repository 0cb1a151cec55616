"""Whole waveforms in the running daemon, and by hand."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import FOCALD, focald, live_config, read_events, wait_for, without_revisions

from focald.daemon.config.keys import load_config
from focald.daemon.config.survey import build_network
from focald.pipeline import mechanism as mt
from focald.pipeline.centroid.band import Octave
from focald.pipeline.centroid.bank import NotComputedError, bank_for
from focald.pipeline.centroid.search import find_centroid
from focald.pipeline.centroid.verdict import judge
from focald.pipeline.centroid.windows import Hypocentre, Observed
from focald.pipeline.signal.seismogram import Seismogram
from focald.stations.metadata.responses import Response


def test_long_waves_come_as_a_later_revision_that_survives_a_restart(data, replayed, mosquitto, processes, tmp_path):
    case = data / "cases/byron_2019"
    server = processes.serve(case / "waveforms", speed=40)
    config, _ = live_config(
        tmp_path, load_config(case / "focald.yaml"), mosquitto, {"port": server.port}, cache_dir=str(tmp_path)
    )
    with mosquitto.subscribe() as subscriber:
        daemon = processes.start(FOCALD, "run", config)
        wait_for(lambda: any("awaits" in event for event in subscriber.events()))
        daemon.kill()
        daemon = processes.start(FOCALD, "run", config)
        wait_for(lambda: subscriber.events("mechanism"))
        revisions = {e["revision"]: (e["status"], e.get("awaits"), bool(e["mechanism"])) for e in subscriber.events()}
        assert revisions == {
            1: ("preliminary", None, False),
            2: ("final", "long_waves", False),
            3: ("final", None, True),
        }
        assert subscriber.finals() == without_revisions(read_events(replayed("byron_2019")))
    assert "Computing Green's functions" in daemon.log.read_text()


def test_an_event_is_fitted_again_by_hand(data, replayed, tmp_path):
    command = ("waveforms", data / "cases/anchorage_2009/focald.yaml", replayed("anchorage_2009"))
    [event] = read_events(replayed("anchorage_2009"))
    same = json.loads(focald(*command, "--json", cwd=tmp_path).stdout)
    assert same["centroid"]["variance_reduction"] == pytest.approx(event["centroid"]["variance_reduction"], abs=0.03)
    assert (tmp_path / f"{event['id']}.png").stat().st_size > 50_000
    choices = ("--band", 0.03, 0.08, "--omit", "?SKI", "--depth", 30, "--depth", 40, "--source", "deviatoric", "--json")
    chosen = json.loads(focald(*command, *choices, cwd=tmp_path).stdout)
    assert (chosen["k"], chosen["centroid"]["band_hz"], chosen["centroid"]["stations"]) == (0, [0.03, 0.08], 14)
    assert chosen["centroid"]["depth_km"] == pytest.approx(40, abs=1.5)
    assert "No station matches" in focald(*command, "--station", "NONE", status=2).stderr
    assert "Give another --band" in focald(*command, "--band", 4, 9, status=1).stderr


@pytest.fixture(scope="module")
def bank(data, tmp_path_factory):
    config = load_config(data / "cases/field3d/focald.yaml")
    network = build_network(config.model_copy(update={"cache_dir": tmp_path_factory.mktemp("cache")}))
    return bank_for(network, Octave.numbered(5))


def observed_from(bank, sources, **changes):
    """Of tensors at delays, 1.5 km under the middle of the network."""
    network, xyz_km = bank.network, np.array([0, 0, bank.surface_km + 1.5])
    east_km, north_km, _ = network.stations_km.T
    azimuths = np.arctan2(east_km, north_km)
    greens = mt.greens_functions(
        bank.layers,
        1.5,
        np.hypot(east_km, north_km),
        np.degrees(azimuths),
        0.1,
        90,
        shaping=lambda s: s / (1 + s / 16) ** 6,
    )
    times_s, grams, flat = np.arange(-6, 8, 0.02), {}, Response(1, 1, 1)
    for station, azimuth in enumerate(azimuths):
        up, radial, across = sum(
            np.array(
                [
                    np.interp(times_s - delay_s + 0.35, 0.1 * np.arange(90), row, left=0)
                    for row in 1e11 * tensor @ greens[station]
                ]
            )
            for tensor, delay_s in sources
        )
        cos, sin = np.cos(azimuth), np.sin(azimuth)
        motion = np.array([up, cos * radial - sin * across, sin * radial + cos * across])
        gram = Seismogram(
            station, -6, 50, 1, motion, "", ("HHZ", "HHN"), (flat, flat), True, True, True, (np.inf, np.inf)
        )
        grams[station] = replace(gram, **changes) if station == 0 else gram
    return Observed.of(bank, Hypocentre(xyz_km, 0.1, 0.0, network.arrivals_s(xyz_km)), grams)


def test_a_changing_mechanism_is_reported_and_gives_no_tensor(bank):
    shear, explosion = mt.from_plane(mt.Plane(40, 60, -70)), np.array([1.0, 0, 1, 0, 0, 1])
    with pytest.raises(NotComputedError):
        find_centroid(observed_from(bank, [(shear, 0)]), 0.3, may_compute=False)
    waves, found = judge(find_centroid(observed_from(bank, [(shear, 0)]), 0.3), [], None)
    assert (waves.role, waves.centroid.history.is_one_mechanism, found.shear_probability > 0.9) == ("alone", True, True)
    assert mt.angle_deg(found.tensor, shear) < 5
    waves, found = judge(find_centroid(observed_from(bank, [(shear, 0), (2 * explosion, 0.8)]), 0.3), [], None)
    assert (waves.role, waves.centroid.history.is_one_mechanism, found.source_type) == ("aside", False, "unresolved")


def test_signs_that_contradict_a_solution_set_it_aside(bank):
    shear = mt.from_plane(mt.Plane(40, 60, -70))
    rays = [(137.5 * n % 360, 95 + 7 * n) for n in range(12)]
    signs = [
        mt.Reading(f"S{n}", "P", *ray, -int(np.sign(mt.radiation(shear, "P", *ray)))) for n, ray in enumerate(rays)
    ]
    assert judge(find_centroid(observed_from(bank, [(shear, 0)]), 0.3), signs, None)[0].role == "aside"


def test_a_clipped_or_unoriented_trace_is_not_fitted(bank):
    sources = [(mt.from_plane(mt.Plane(40, 60, -70)), 0)]
    assert 0 in observed_from(bank, sources).stations
    assert 0 not in observed_from(bank, sources, clipped_s=(np.inf, 1.0)).stations
    cuts = [cut for cut in observed_from(bank, sources, horizontals_oriented=False).cuts if cut.station == 0]
    assert [(cut.kind, cut.taper.any(axis=1).tolist()) for cut in cuts] == [("ZR", [True, False])]
