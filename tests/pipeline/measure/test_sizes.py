"""Local magnitude and peak motions against ObsPy and a reference, and the Mw of a large earthquake."""

from dataclasses import replace

import numpy as np
import obspy
import pytest
from scipy.signal import lfilter
from support import START_NS, read_csv, read_events, replay_records, seconds_after

from focald.daemon.demo.simulate import simulate
from focald.daemon.demo.sources import invent_source
from focald.stations.units import NS, parse_time

WOOD_ANDERSON = {"poles": [-5.49779 + 5.60886j, -5.49779 - 5.60886j], "zeros": [0j], "gain": 1, "sensitivity": 1}


def near(events, time):
    return [event for event in events if abs(seconds_after(event["origin"]["time"], parse_time(time))) < 2]


def ml_of(event):
    return next(each["value"] for each in event["magnitudes"] if each["type"] == "ML")


def test_amplitudes_are_obspys_on_the_same_records(data, replayed):
    case = data / "cases/andorra"
    [event] = near(read_events(replayed("andorra")), "2022-02-01T02:03:00Z")
    origin, inventory = obspy.UTCDateTime(event["origin"]["time"]), obspy.read_inventory(case / "stations.xml")
    velocity = obspy.read(case / "waveforms/*", starttime=origin - 30, endtime=origin + 70).detrend()
    velocity.remove_response(inventory, "VEL", pre_filt=(0.05, 0.1, 45, 50)).rotate("->ZNE", inventory=inventory)
    ratios = []
    for ours in event["shaking"]:
        traces = velocity.select(station=ours["station"].split(".")[1])
        simulated = [trace.copy().simulate(paz_simulate=WOOD_ANDERSON) for trace in traces.select(component="[NE]")]
        passed = traces.copy().filter("highpass", freq=0.3, corners=2)
        theirs = [
            1e9 * np.sqrt(np.prod([np.abs(trace.data).max() for trace in simulated])),
            max(np.abs(trace.data).max() for trace in passed),
            max(np.abs(np.gradient(trace.copy().resample(800, window=None).data)).max() * 800 for trace in passed),
        ]
        ratios.append(np.array([ours["wood_anderson_nm"], ours["pgv_m_s"], ours["pga_m_s2"]]) / theirs)
    assert len(ratios) == 10
    errors = np.abs(np.array(ratios) - 1)
    assert (errors[:, 0].max() < 0.02, errors[:, 1].max() < 0.06) == (True, True)
    # Acceleration hangs on the top of the band, where ObsPy also undoes the digitiser's own filter.
    assert (np.median(errors[:, 2]) < 0.1, errors[:, 2].max() < 0.4) == (True, True)
    assert event["peak_motion"]["pgv_m_s"] == max(each["pgv_m_s"] for each in event["shaking"])


def test_ml_is_near_the_references_and_reaches_quakeml(data, replayed):
    events, rows = read_events(replayed("andorra")), read_csv(data / "cases/andorra/reference/events.csv")
    pairs = [(ml_of(e), float(row["magnitude"])) for row in rows if row["magnitude"] for e in near(events, row["time"])]
    assert len(pairs) >= 3
    assert np.median([abs(ours - theirs) for ours, theirs in pairs]) < 0.35
    quake = obspy.read_events(replayed("andorra") / "events.xml")[0]
    assert {each.magnitude_type: each.mag for each in quake.magnitudes} == {
        m["type"]: m["value"] for m in events[0]["magnitudes"]
    }
    assert (
        max(each.generic_amplitude for each in quake.amplitudes if each.type == "PGV")
        == events[0]["peak_motion"]["pgv_m_s"]
    )


def test_a_clipped_station_is_marked(replayed):
    largest = max(read_events(replayed("hengill_fullwave")), key=lambda event: event["peak_motion"]["pgv_m_s"])
    clipped = {
        each["station"]
        for event in read_events(replayed("hengill_fullwave"))
        for each in event["shaking"]
        if each["clipped"]
    }
    assert clipped == {"XH.H014"}
    assert largest["magnitude"]["value"] > 2


def test_an_earthquake_whose_pulse_outlasts_the_usual_window_does_not_read_low(hengill, hengill_config, tmp_path):
    source = replace(invent_source(1, START_NS + 130 * NS), mw=4.8)
    after_s = np.arange(400) / 100
    brune = after_s * np.exp(-2 * np.pi * 0.4 * after_s)
    noise = np.random.default_rng(0).normal(0, 50, 24000)
    records = [
        replace(
            record,
            samples=(lfilter(brune / brune.sum(), 1, record.samples.astype(float)) + np.roll(noise, 997 * n)).astype(
                np.float32
            ),
        )
        for n, record in enumerate(simulate(hengill, [source], START_NS, 240, 1))
    ]
    terms = {"per_log_km": 1.11, "per_km": 0.00189, "constant": -1.09}
    config = hengill_config.model_validate(
        hengill_config.model_dump(exclude_defaults=True) | {"local_magnitude": terms}
    )
    event = max(replay_records(tmp_path, config, records), key=lambda event: event["magnitude"]["value"])
    assert 4.7 <= event["magnitude"]["value"] <= 5.05
    assert "method" in event["magnitude"]
    first = event["shaking"][0]
    distance_km = np.linalg.norm(hengill.stations_km[hengill.index[first["station"]]] - source.xyz_km)
    iaspei = np.log10(first["wood_anderson_nm"]) + 1.11 * np.log10(distance_km) + 0.00189 * distance_km - 2.09
    assert first["ml"] == pytest.approx(iaspei + 1, abs=0.05)
