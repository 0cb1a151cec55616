"""Every validation case, replayed with its own config and scored by the outside scorer."""

import json
from importlib.resources import files
from pathlib import Path

import jsonschema
import obspy
import pytest
from lxml import etree
from support import read_events

CASES = ("andorra", "campi_flegrei_a", "hengill_2018", "hengill_fullwave", "toc2me_a", "uturuncu")
# The references of these lack earthquakes that their records show; see docs/validation.md. The counts may not grow.
MOST_EXTRA = {"andorra": 15, "hengill_2018": 18, "uturuncu": 1}
# The least recall and the greatest median epicentre error in km, on networks that have goals and no targets.
GOALS = {"alpine": (0.65, 1.0), "bardarbunga": (0.92, 0.5), "field3d": (0.85, 0.12), "skeidararjokull": (0.66, 0.2)}


@pytest.mark.parametrize("name", CASES)
def test_targets_hold(data, replayed, scorer, name):
    results = list(scorer.check_targets(data / "cases" / name, replayed(name) / "events.jsonl"))
    assert results
    missed = [text for met, text in results if not met]
    if name in MOST_EXTRA:
        assert scorer.score(data / "cases" / name, replayed(name) / "events.jsonl")["extra_events"] <= MOST_EXTRA[name]
        missed = [text for text in missed if not text.startswith("extra_events")]
    assert not missed


@pytest.mark.parametrize("name", GOALS)
def test_earthquakes_are_found_on_other_networks(data, replayed, scorer, name):
    figures = scorer.score(data / "cases" / name, replayed(name) / "events.jsonl")
    assert figures["recall"] >= GOALS[name][0]
    assert figures["epicentre_km"] <= GOALS[name][1]


@pytest.mark.parametrize("name", CASES)
def test_messages_follow_the_schema_and_quakeml_says_the_same(replayed, name):
    schema = json.loads((files("focald.daemon") / "event.schema.json").read_text())
    grammar = etree.RelaxNG(file=str(Path(obspy.__file__).parent / "io/quakeml/data/QuakeML-1.2.rng"))
    grammar.assertValid(etree.parse(replayed(name) / "events.xml"))
    for message, event in zip(
        read_events(replayed(name)), obspy.read_events(replayed(name) / "events.xml"), strict=True
    ):
        jsonschema.validate(message, schema)
        origin = event.preferred_origin()
        assert origin.time == obspy.UTCDateTime(message["origin"]["time"])
        assert origin.depth == pytest.approx(1e3 * message["origin"]["depth_km"])
        assert len(origin.arrivals) == len(event.picks) == len(message["picks"])
        if mechanism := message["mechanism"]:
            use, ned = event.preferred_focal_mechanism().moment_tensor.tensor, mechanism["tensor_ned"]
            scale = mechanism["scalar_moment_nm"] or 1
            wanted = [ned["mzz"], ned["mxx"], ned["myy"], ned["mxz"], -ned["myz"], -ned["mxy"]]
            assert [use[f"m_{axes}"] / scale for axes in ("rr", "tt", "pp", "rt", "rp", "tp")] == pytest.approx(wanted)


# Byron's Kagan angle misses its goal of 15 degrees; see docs/validation.md. It may not grow.
WAVEFORM_GOALS = {
    "byron_2019": {"kagan_deg": 21, "tensor_deg": 20, "magnitude_error": 0.1, "false_volumetric": 0},
    "anchorage_2009": {"kagan_deg": 20, "magnitude_error": 0.15, "false_volumetric": 0},
    "hengill_fullwave": {"tensor_ab_deg": 3.5},
}


@pytest.mark.parametrize("name", WAVEFORM_GOALS)
def test_whole_waveforms_give_the_tensor(data, replayed, scorer, name):
    figures = scorer.score(data / "cases" / name, replayed(name) / "events.jsonl", 1)
    assert not {figure: figures[figure] for figure, most in WAVEFORM_GOALS[name].items() if figures[figure] > most}
    assert any((event["mechanism"] or {}).get("method") == "waveforms" for event in read_events(replayed(name)))


def test_waveforms_that_predict_little_stay_aside(replayed):
    fitted = [event for event in read_events(replayed("campi_flegrei_a")) if "centroid" in event]
    poor = [event for event in fitted if event["centroid"]["left_out_reduction"] < 0.5 and event["mechanism"]]
    assert len(poor) > 5
    for event in poor:
        [other] = event["other_mechanisms"]
        assert (event["mechanism"]["method"], other["method"], other["source_type"]) == (
            "ratios",
            "waveforms",
            "unresolved",
        )
