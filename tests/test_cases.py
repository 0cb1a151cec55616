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
# Targets that are not yet met; docs/validation.md says why.
MISSED = {"campi_flegrei_a": {"magnitude_error"}}


@pytest.mark.parametrize("name", CASES)
def test_targets_hold(data, replayed, scorer, name):
    results = list(scorer.check_targets(data / "cases" / name, replayed(name) / "events.jsonl"))
    assert results
    assert not [text for met, text in results if not met and text.split()[0] not in MISSED.get(name, ())]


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
