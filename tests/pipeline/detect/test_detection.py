"""Triggers, windows and the work on a window, on simulated records."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import START_NS, STREAM, quakes

from focald.daemon.config.keys import SearchConfig
from focald.daemon.config.survey import build_network
from focald.daemon.demo.simulate import simulate
from focald.daemon.demo.sources import invent_source
from focald.pipeline.corrections import Corrections, Reversal, StationCorrection
from focald.pipeline.detect.detector import Detector, windows_in
from focald.pipeline.detect.trigger import StreamTrigger, feed_together
from focald.pipeline.event import seismograms
from focald.pipeline.examine import examine
from focald.pipeline.mechanism.tensor import angle_deg
from focald.pipeline.signal.seismogram import first_clip
from focald.pipeline.source import add_mechanism
from focald.stations.metadata.inventory import Channel
from focald.stations.records.mseed import Record
from focald.stations.units import NS


def bursts(*times_s, size=30):
    samples = np.random.default_rng(3).normal(5000, 1, 3000)
    for time_s in times_s:
        samples[round(100 * time_s) :][:50] += size * np.sin(np.arange(50) * 0.7) * np.exp(-np.arange(50) / 15)
    return Record(STREAM, START_NS, 100.0, samples)


def trigger_times(*records):
    trigger = StreamTrigger(5.0, lambda _: 1.0)
    return [(time_ns - START_NS) / NS for record in records for time_ns in feed_together([(trigger, record)])[0]]


@given(st.sets(st.integers(1, 2999), max_size=40))
def test_triggers_do_not_depend_on_how_records_are_cut(cuts):
    record, edges = bursts(2.5, 12, 16), sorted(cuts)
    pieces = [record.part(a, b) for a, b in zip([0, *edges], [*edges, None], strict=True)]
    assert trigger_times(*pieces) == trigger_times(record) == pytest.approx([2.5, 12, 16], abs=0.05)


def test_a_gap_is_no_trigger_and_it_is_armed_again_in_three_seconds():
    record = bursts(14)
    after = record.part(1100)
    assert trigger_times(record.part(0, 1000), replace(after, samples=after.samples + 1e5)) == pytest.approx(
        [14], abs=0.05
    )


def test_a_huge_spike_deafens_it_only_for_seconds():
    record = bursts(16)
    record.samples[1000] += 1e6
    assert trigger_times(record) == pytest.approx([10, 16], abs=0.08)


def windows(network, records):
    return list(windows_in(Detector(network), sorted(records, key=lambda record: record.start_ns)))


def origins(network, found_windows):
    return [event for window in found_windows for event in examine(network, window).events]


def events(network, records):
    return [add_mechanism(network, event) for event in origins(network, windows(network, records))]


def assert_recovered(event, source, degrees=8):
    assert abs(event.time_ns(event.origin.location.time_s) - source.time_ns) < 0.05 * NS
    assert np.linalg.norm(event.origin.location.xyz_km - source.xyz_km) < 0.15
    assert angle_deg(event.mechanism.tensor, source.tensor) < degrees
    assert event.magnitude.mw == pytest.approx(source.mw, abs=0.25)


def test_chance_fits_in_a_swarm_do_not_hide_its_earthquakes(hengill):
    sources, records = quakes(hengill, range(15, 45, 3), 60)
    found = origins(hengill, windows(hengill, records))
    times_ns = np.array([event.time_ns(event.origin.location.time_s) for event in found])
    assert sum(np.abs(times_ns - source.time_ns).min() < 0.1 * NS for source in sources) >= 8


def test_two_earthquakes_four_seconds_apart_are_two(hengill):
    sources, records = quakes(hengill, [8, 12], 28)
    first, second = events(hengill, records)
    assert_recovered(first, sources[0])
    assert_recovered(second, sources[1], degrees=20)


@pytest.mark.parametrize("fault", ["spike", "step", "gap"])
def test_a_fault_on_all_stations_is_no_event_and_hides_none(hengill, fault):
    (source,), records = quakes(hengill, [16], 30)
    for record in records:
        record.samples[1000 : None if fault != "spike" else 1001] += 50_000
    if fault == "gap":
        records = [part for record in records for part in (record.part(0, 950), record.part(1050))]
    (event,) = events(hengill, records)
    assert_recovered(event, source)


def with_channels(network, choose):
    return replace(
        network, sites=[replace(s, channels=tuple(choose(n, s.channels))) for n, s in enumerate(network.sites)]
    )


def test_any_declared_orientation_gives_the_same_source(hengill):
    def choose(number, channels):
        axes = [
            [("Z", 0, 90), ("N", 200, 0), ("E", 110, 0)],
            [("U", 90, -35.26), ("V", 330, -35.26), ("W", 210, -35.26)],
            [("3", 0, -90), ("1", 45, 0), ("2", 135, 0)],
            [("Z", 0, -90)],
        ][number % 4]
        return [Channel("00", "HH" + name, azimuth, dip, response=channels[0].response) for name, azimuth, dip in axes]

    network = with_channels(hengill, choose)
    (source,), records = quakes(network, [8], 22)
    (event,) = events(network, records)
    assert_recovered(event, source)
    assert len(event.rays) == len(network.sites)
    assert event.mechanism.fit.polarity_misfit < 0.06


def test_a_network_of_verticals_finds_the_source(hengill):
    network = with_channels(hengill, lambda _, channels: channels[:1])
    sources, records = quakes(network, [8, 22], 36)
    found = events(network, records)
    assert [np.linalg.norm(e.origin.location.xyz_km - s.xyz_km) < 0.3 for e, s in zip(found, sources, strict=True)] == [
        True
    ] * 2
    assert angle_deg(found[1].mechanism.tensor, sources[1].tensor) < 30


def station_motion(network, records):
    (event,) = origins(network, windows(network, records))
    return seismograms(network, event.excerpt)[5]


def test_the_epoch_of_the_event_and_the_corrections_set_the_sign(hengill):
    _, records = quakes(hengill, [8], 22)
    plain = station_motion(hengill, records).motion

    def epochs(_, channels):
        old, new = replace(channels[0], end_ns=START_NS), replace(channels[0], dip_deg=90, start_ns=START_NS)
        return [old, new, *channels[1:]]

    assert np.allclose(
        station_motion(with_channels(hengill, epochs), records).motion, plain * [[-1], [1], [1]], atol=1e-12
    )
    fix = StationCorrection((Reversal(True, False, end_ns=START_NS), Reversal(False, True)), rotation_deg=90)
    corrected = station_motion(replace(hengill, corrections=Corrections({hengill.sites[5].code: fix})), records).motion
    assert np.allclose(corrected, [plain[0], plain[2], -plain[1]], atol=1e-12)


def test_the_accelerometer_serves_where_the_seismometer_clips(hengill):
    def both(_, channels):
        return [
            *channels,
            *(replace(c, code="HN" + c.code[2], response=replace(c.response, derivative=2)) for c in channels),
        ]

    network, (_, records) = with_channels(hengill, both), quakes(hengill, [8], 22)
    strong = [
        replace(
            r, stream=r.stream._replace(channel="HN" + r.stream.channel[2]), samples=100 * np.diff(r.samples, prepend=0)
        )
        for r in records
    ]
    clipped = [replace(r, samples=np.clip(r.samples, -1500, 1500)) for r in records]
    assert station_motion(network, records + strong).responses[0].derivative == 1
    chosen = station_motion(network, clipped + strong)
    assert chosen.responses[0].derivative == 2
    assert np.corrcoef(chosen.filtered((2, 20))[0], station_motion(hengill, records).filtered((2, 20))[0])[0, 1] > 0.99


def test_clipping_is_told_from_a_plain_peak():
    samples = bursts(10, size=3e5).samples.round() - 5000
    assert first_clip(samples) is None
    assert first_clip(np.clip(samples, -1e5, 1e5)) == 1001


def test_late_data_bring_the_window_again_and_very_late_data_are_counted(hengill):
    _, records = quakes(hengill, [8], 30)
    detector = Detector(hengill)
    for record in records[6:]:
        detector.add(record)
    _, early = detector.advance(START_NS + 30 * NS)
    for record in records[:3] + records[6:9]:
        detector.add(record)
    short, again = detector.advance(START_NS + 31 * NS)
    assert (short.is_short, short.window_id, len(short.records)) == (True, again.window_id, len(again.records))
    assert (again.window_id, len(again.records)) == (early.window_id, len(early.records) + 3)
    assert detector.advance(START_NS + 3600 * NS) == []
    detector.add(records[4])
    assert [detector.records[name] for name in ("late", "duplicate", "too_late")] == [3, 3, 1]


@pytest.mark.parametrize(("p_km_s", "s_after_s"), [(6.5, 6), (8, 15), (20, None)])
def test_a_distant_earthquake_is_never_a_confident_local_one(hengill, p_km_s, s_after_s):
    _, records = quakes(hengill, [], 45)
    for record in records:
        east, north, _ = hengill.stations_km[hengill.index[record.stream.site]]
        p_s, is_vertical = (0.6 * east + 0.8 * north) / p_km_s, record.stream.channel == "EHZ"
        arrivals = [(12 + p_s, 900 if is_vertical else 300)]
        arrivals += [(12 + s_after_s + 1.75 * p_s, 700 if is_vertical else 2500)] if s_after_s else []
        for onset_s, size in arrivals:
            since_s = np.maximum(np.arange(4500) / 100 - onset_s, 0)
            record.samples[:] += (size * np.sin(25 * since_s) * np.exp(-since_s)).astype(np.int32)
    assert windows(hengill, records)
    assert all(event.flags and event.mechanism is None for event in events(hengill, records))


def test_a_source_beyond_the_search_volume_is_flagged(hengill, hengill_config):
    shallow = build_network(hengill_config.model_copy(update={"search": SearchConfig(max_depth_km=2.0)}))
    (event,) = events(shallow, quakes(hengill, [8], 22)[1])
    assert (event.flags, event.mechanism) == (("at_search_edge",), None)
    assert "at_search_edge" in event.no_mechanism_reason


def test_a_weak_event_gets_an_origin_and_a_magnitude_and_no_mechanism(hengill):
    """Its P is lost in the noise, and horizontals of unknown azimuth give no signs."""
    network = with_channels(hengill, lambda _, channels: [replace(c, oriented=c.is_steep) for c in channels])
    source = replace(invent_source(1, START_NS + 8 * NS), mw=0.55)
    (event,) = events(network, list(simulate(network, [source], START_NS, 22, seed=1)))
    assert np.linalg.norm(event.origin.location.xyz_km - source.xyz_km) < 0.5
    assert event.magnitude.mw == pytest.approx(source.mw, abs=0.35)
    assert event.mechanism is None


def test_disorder_repeats_and_backfill_change_no_window(hengill):
    _, records = quakes(hengill, [8], 24)
    pieces = [record.part(first, first + 300) for first in range(0, 2400, 200) for record in records]
    backfill = [replace(record, start_ns=record.start_ns - 7200 * NS) for record in records]
    detector = Detector(hengill)
    detector.advance(START_NS)
    for at in np.random.default_rng(0).permutation(2 * len(pieces) + len(backfill)):
        detector.add((pieces + pieces + backfill)[at])
        if at % 200 == 0:
            assert detector.advance(START_NS) == []
    found = detector.advance(START_NS + 24 * NS)
    assert len(found) == 2
    for window, orderly in zip(found, windows(hengill, records), strict=True):
        assert (window.detection, window.triggers) == (orderly.detection, orderly.triggers)
        assert all(np.array_equal(a.samples, b.samples) for a, b in zip(window.records, orderly.records, strict=True))
    assert (detector.records["too_late"], detector.gaps.total()) == (len(backfill), 0)
    assert detector.records["duplicate"] >= len(pieces)


def test_what_the_detector_holds_stays_flat(hengill):
    detector, sizes = Detector(hengill), []
    records = quakes(hengill, [8], 100)[1][:24]
    for lap in range(30):
        for record in records:
            detector.add(replace(record, start_ns=record.start_ns + lap * 100 * NS))
        assert len(detector.advance(START_NS + (lap + 1) * 100 * NS)) >= 1
        sizes.append(len(pickle.dumps(detector)) if lap in (14, 29) else 0)
    assert sizes[29] == pytest.approx(sizes[14], rel=1e-3)


def test_an_earthquake_in_a_hole_that_is_filled_later_is_found(hengill):
    _, records = quakes(hengill, [30], 80)
    detector = Detector(hengill)
    for record in records:
        detector.add(record.part(0, 2000))
        detector.add(record.part(5000))
    assert detector.advance(START_NS + 80 * NS) == []
    for record in records:
        detector.add(record.part(2000, 3200))
        detector.add(record.part(3200, 5000))
    found = detector.advance(START_NS + 80 * NS)
    assert [window.window_id for window in found] == [window.window_id for window in windows(hengill, records)]
    assert len(origins(hengill, found)) == 1


def test_a_clear_earthquake_is_handed_on_when_its_own_signal_is_over(hengill):
    (source, second), records = quakes(hengill, [8, 12], 30)
    s_s, detector = 8 + hengill.arrivals_s(source.xyz_km)[1], Detector(hengill)
    nearest, farthest = (hengill.sites[station].code for station in np.argsort(s_s)[[0, -1]])
    cuts = [(record, 1400 if record.stream.site in (nearest, farthest) else 1800) for record in records]
    assert s_s.min() + 3 < 14 < s_s.max() + 0.5
    for record, cut in cuts:
        detector.add(record.part(0, cut))
    assert detector.advance(START_NS + 14 * NS) == []  # the farthest station's S is awaited
    for record in records:
        if record.stream.site == farthest:
            detector.add(record.part(0, 1800))
    (short,) = detector.advance(START_NS + 14 * NS)  # the nearest has nothing more to say
    for record, cut in cuts:
        detector.add(record.part(1800 if record.stream.site == farthest else cut))
    (whole,) = detector.advance(START_NS + 30 * NS, ended=True)
    for window, truth in ((short, source), (whole, second)):
        (event,) = examine(hengill, window).events
        assert abs(event.time_ns(event.origin.location.time_s) - truth.time_ns) < 0.05 * NS
    orderly = windows(hengill, records)[0]
    assert all(np.array_equal(a.samples, b.samples) for a, b in zip(short.records, orderly.records, strict=True))
