"""The waveform inversions on made-up records. They test the algebra; tests/test_cases.py has the accuracy."""

import json

import numpy as np
import pytest
from support import focald

from focald.pipeline import mechanism as mt

STEP_S, SAMPLES = 0.1, 110
SLOW = mt.Layers.of([0, 2], [3.8, 5.6], [2.2, 3.2], 2600, 200, 100)
FAST = mt.Layers.of([0, 2], [4.6, 6.2], [2.7, 3.6], 2600, 200, 100)
AZIMUTHS_DEG, DISTANCES_KM = np.arange(8) * 137.5 % 360, np.linspace(3, 11, 8)
SHEAR, EXPLOSION = mt.from_plane(mt.Plane(40, 60, -70)), np.array([1.0, 0, 1, 0, 0, 1])


def band(s):
    return (s / (s + 1.5)) ** 2 / (1 + s / 8) ** 6


def later(traces, steps):
    return np.pad(traces, [(0, 0)] * (traces.ndim - 1) + [(steps, 0)])[..., :SAMPLES]


def noisy(traces, share=0.02):
    return traces + share * traces.std() * np.random.default_rng(0).standard_normal(traces.shape)


@pytest.fixture(scope="module")
def greens():
    return mt.greens_functions(SLOW, 4, DISTANCES_KM, AZIMUTHS_DEG, STEP_S, SAMPLES, shaping=band)


def test_late_loud_reversed_and_missing_records_do_not_move_the_tensor(greens):
    truth = SHEAR + 0.5 * EXPLOSION
    observed = noisy(1e12 * truth @ greens)
    observed[1], observed[2], observed[3, 2], observed[4, 1:] = (
        later(observed[1], 2),
        1.6 * observed[2],
        -observed[3, 2],
        np.nan,
    )
    found = mt.invert_waveforms(observed, greens, STEP_S, most_shift_s=0.3)
    assert mt.angle_deg(found.mechanism.tensor, truth) < 2
    assert (found.mechanism.source_type, found.mechanism.method) == ("opening", "waveforms")
    assert found.moment_nm == pytest.approx(1e12 * mt.scalar_moment(truth), rel=0.03)
    assert found.shifts_s == pytest.approx([0, 0.2, 0, 0, 0, 0, 0, 0])
    assert found.set_aside == ((3, "T"), (4, "T"))
    assert found.variance_reduction > 0.98


def test_a_source_is_held_to_its_family(greens):
    observed = noisy((SHEAR + np.array([0.5, 0, 0.1, 0, 0, 0.1])) @ greens)
    full, deviatoric, shear = (
        mt.invert_waveforms(observed, greens, STEP_S, source=source)
        for source in ("full", "deviatoric", "double_couple")
    )
    assert full.mechanism.k > 0.1
    assert deviatoric.mechanism.k == pytest.approx(0, abs=1e-6)
    assert abs(deviatoric.mechanism.epsilon) > 0.02
    assert (shear.mechanism.k, shear.mechanism.epsilon) == pytest.approx((0, 0), abs=1e-6)
    assert full.variance_reduction > max(deviatoric.variance_reduction, shear.variance_reduction)


def test_what_the_records_cannot_see_is_unresolved_until_signs_decide_it(greens):
    observed = noisy(SHEAR @ greens)
    observed[:, :2] = np.nan  # transverse motion knows nothing of Mzz, or of Mxx + Myy
    found = mt.invert_waveforms(observed, greens, STEP_S)
    assert len(found.unresolved) == 2
    assert np.abs(found.unresolved[:, [1, 3, 4]]).max() < 1e-3
    assert (found.mechanism.quality, found.mechanism.source_type) == ("D", "unresolved")
    rays = [(137.5 * n % 360, 90 + 2.2 * n) for n in range(40)]
    signs = [mt.Reading(f"S{n}", "P", *ray, int(np.sign(mt.radiation(SHEAR, "P", *ray)))) for n, ray in enumerate(rays)]
    with_signs = mt.invert_waveforms(observed, greens, STEP_S, readings=signs).mechanism
    assert mt.angle_deg(with_signs.tensor, SHEAR) < mt.angle_deg(found.mechanism.tensor, SHEAR) - 10


def test_shear_followed_by_an_explosion_is_not_one_mechanism(greens):
    twice = mt.invert_history(noisy(SHEAR @ greens + later(0.5 * SHEAR @ greens, 12)), greens, STEP_S, 2)
    assert twice.is_one_mechanism
    assert mt.angle_deg(twice.tensor, SHEAR) < 2
    assert (twice.time_function[:6].sum(), twice.time_function[9:16].sum()) == pytest.approx((2 / 3, 1 / 3), abs=0.05)
    mixed = mt.invert_history(noisy(SHEAR @ greens + later(2 * EXPLOSION @ greens, 12)), greens, STEP_S, 2)
    assert not mixed.is_one_mechanism
    assert mixed.factorisation_misfit > 3 * twice.factorisation_misfit
    first, second = mixed.moment_rates[:6].sum(axis=0), mixed.moment_rates[9:16].sum(axis=0)
    assert max(mt.angle_deg(first, SHEAR), mt.angle_deg(second, EXPLOSION)) < 15


def test_the_hypocentre_and_the_model_are_found():
    greens = mt.greens_functions(SLOW.towards(FAST, 0.5), 4, DISTANCES_KM, AZIMUTHS_DEG, STEP_S, SAMPLES, shaping=band)
    up, radial, transverse = (SHEAR @ greens).transpose(1, 0, 2)
    cos, sin = np.cos(np.radians(AZIMUTHS_DEG))[:, None], np.sin(np.radians(AZIMUTHS_DEG))[:, None]
    observed = np.stack([up, cos * radial - sin * transverse, sin * radial + cos * transverse], axis=1)
    stations_km, places_km = DISTANCES_KM[:, None] * np.hstack([cos, sin]), [(0, 0, 3), (0, 0, 4), (1, 0, 4)]
    found = mt.search_source(noisy(observed), stations_km, STEP_S, 0.5, (SLOW, FAST), places_km, shaping=band)
    assert (*found.hypocentre_km, found.weight) == (0, 0, 4, 0.5)
    assert mt.angle_deg(found.solution.mechanism.tensor, SHEAR) < 2
    # With only wrong models to choose from, the bound widens to hold the error that they make.
    wrong = mt.search_source(
        noisy(observed), stations_km, STEP_S, 0.5, (SLOW, FAST), places_km[:2], (0, 1), shaping=band
    )
    assert wrong.solution.mechanism.uncertainty_deg > 2 * found.solution.mechanism.uncertainty_deg
    assert mt.angle_deg(wrong.solution.mechanism.tensor, SHEAR) < wrong.solution.mechanism.uncertainty_deg


def test_unfit_records_are_refused(greens):
    with pytest.raises(mt.InputError, match="shape"):
        mt.invert_waveforms((SHEAR @ greens)[:, :2], greens, STEP_S)
    with pytest.raises(mt.NoMechanismError, match="too few"):
        mt.invert_waveforms(0 * SHEAR @ greens, greens, STEP_S)


def test_depth_phases_narrow_the_compatible_double_couples(tmp_path):
    plane, lines = mt.Plane(42.5, 62.5, -67.5), ["station,phase,azimuth,takeoff,polarity,amplitude_min,amplitude_max"]
    for number, azimuth in enumerate((10, 100, 170, 240, 310)):
        for phase in ("P", "pP", "sP"):
            u = float(mt.radiation(mt.from_plane(plane), phase, azimuth, 28)) * (1 + number)
            lines.append(f"S{number},{phase},{azimuth},28,{np.sign(u):.0f},{0.7 * abs(u)},{1.3 * abs(u)}")
    (table := tmp_path / "quake.csv").write_text("\n".join(lines))
    found = json.loads(focald("invert", table, "--compatible", "--json", "--plot", tmp_path / "map.png").stdout)
    assert [42.5, 62.5, -67.5] in found["compatible"]["planes"]
    tensors = [mt.from_plane(mt.Plane(*each)) for each in found["compatible"]["planes"]]
    assert mt.kagan_deg(tensors, mt.from_plane(plane)).max() < 25
    assert mt.kagan_deg(mt.from_plane(mt.Plane(**found["double_couple"])), mt.from_plane(plane)) < 12
    direct = [reading for reading in mt.read_readings(table)["quake"] if reading.phase == "P"]
    assert mt.compatible_double_couples(direct).share > 50 * found["compatible"]["share"]
    assert (tmp_path / "map.png").stat().st_size > 10_000
    table.write_text(f"{lines[0]}\nA,pP,10,28,1,3,2")
    assert "line 2" in focald("invert", table, status=2).stderr
