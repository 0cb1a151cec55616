"""A step that fails gives an outcome, with what was known before it. Spans of time share out the work."""

from dataclasses import replace

import numpy as np
import pytest
from support import START_NS, quakes

from focald.daemon.events.work import mechanism_step, origin_step
from focald.daemon.spans import ALL_TIME, lead_ns, tail_ns, touches
from focald.pipeline.detect.coincidence import Coincidence, Trigger
from focald.pipeline.detect.detector import Detector, windows_in
from focald.pipeline.detect.window import Window
from focald.stations.units import LATEST_NS, NS, to_ns


@pytest.fixture(scope="module")
def window(hengill):
    return next(windows_in(Detector(hengill), quakes(hengill, [8], 22)[1]))


def test_a_failed_origin_gives_the_detection_flagged(hengill, window):
    origins, events = origin_step(hengill, replace(window, records=(None,)))
    (outcome,) = origins.outcomes
    origin, site = outcome.message.origin, hengill.sites[window.detection.first.station]
    assert (events, outcome.message.status, origin.flags) == ((None,), "final", ("processing_failed",))
    assert (origin.latitude, origin.longitude) == pytest.approx((site.latitude, site.longitude), abs=1e-4)
    assert origin.depth_error_km == pytest.approx(hengill.volume.size_km[2], abs=1e-3)
    assert "probability" not in origin.as_json()
    assert "Traceback" in outcome.failure


def test_a_failed_mechanism_keeps_the_origin(hengill, window):
    origins, (event,) = origin_step(hengill, window)
    preliminary = origins.outcomes[0].message
    assert preliminary.origin.probability == round(event.probability, 3)
    final = mechanism_step(hengill, replace(event, excerpt=replace(event.excerpt, records=(None,))), preliminary)
    assert (final.message.status, final.message.origin) == ("final", preliminary.origin)
    assert final.message.no_mechanism_reason.startswith("processing failed: AttributeError")


def test_a_swarm_is_cut_into_the_same_windows_from_any_start(hengill):
    """Earthquakes come so fast that the triggers never pause, and each window follows from the one before."""
    length_s = (lead_ns(hengill) + tail_ns(hengill)) / NS + 40
    times_s = np.cumsum(np.random.default_rng(1).uniform(0.1, 0.7, round(3 * length_s)) * hengill.passing_s)
    travel_s = hengill.arrivals_s(hengill.stations_km.mean(axis=0) + np.array([0, 0, 4]))
    triggers = sorted(
        Trigger(START_NS + to_ns(time_s + travel_s[phase, station]), station, phase == 0)
        for time_s in times_s[times_s < length_s]
        for phase, station in np.ndindex(travel_s.shape)
    )

    def detections(read_ns, span_ns):
        coincidence = Coincidence(hengill)
        for trigger in triggers:
            if read_ns[0] <= trigger.time_ns < read_ns[1]:
                coincidence.add(trigger)
        return [found for found in coincidence.advance(LATEST_NS) if touches(Window("", found, (), ()), span_ns)]

    for offset_s in range(0, 36, 3):
        start_ns = START_NS + lead_ns(hengill) + offset_s * NS
        span_ns = start_ns, start_ns + 4 * NS
        read_ns = span_ns[0] - lead_ns(hengill) + 20 * NS, span_ns[1] + tail_ns(hengill)  # less the triggers' warm-up
        assert detections(read_ns, span_ns) == detections(ALL_TIME, span_ns) != []


def test_the_two_sides_of_a_cut_share_out_a_window(hengill):
    _, window = windows_in(Detector(hengill), quakes(hengill, [8, 11], 24)[1])
    window = replace(window, first_source=None)
    whole, cut_ns = origin_step(hengill, window)[0], START_NS + 11 * NS
    before, after = (origin_step(hengill, window, span)[0] for span in ((0, cut_ns), (cut_ns, LATEST_NS)))
    assert (before.outcomes, after.outcomes) == (whole.outcomes[:1], whole.outcomes[1:])
    assert (len(whole.outcomes), whole.is_whole, before.is_whole, after.is_whole) == (2, True, False, False)
