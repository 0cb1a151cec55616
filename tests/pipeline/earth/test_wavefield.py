"""Green's functions against an analytic solution, a peer's, and plane-wave theory."""

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.geodetics import gps2dist_azimuth
from scipy.signal import butter, sosfilt

from focald.pipeline.mechanism import InputError, Layers, greens_functions, radiation
from focald.pipeline.mechanism.tensor import as_matrix

VP, VS, DENSITY = 6.0, 6 / 3**0.5, 2700
HALF_SPACE = Layers.of(0, VP, VS, DENSITY, 1e7, 1e7)
TENSOR = np.array([0.9, -0.4, 0.2, 0.7, 0.5, -0.3])


def bell(width_s, delay_s):
    """A Gaussian moment rate."""
    return lambda s: np.exp(width_s**2 * s * s / 2 - delay_s * s)


def whole_space(offset_km, times_s, width_s, delay_s):
    """Aki & Richards (2002), equation 4.29, with its near field. North, east and down."""
    r, a, b = 1e3 * np.linalg.norm(offset_km), 1e3 * VP, 1e3 * VS
    ray, matrix = offset_km / np.linalg.norm(offset_km), as_matrix(TENSOR)
    along, trace, across = ray * (ray @ matrix @ ray), ray * np.trace(matrix), matrix @ ray
    fine_s = np.linspace(-10, 10, 20001)
    rate = np.exp(-0.5 * ((fine_s - delay_s) / width_s) ** 2) / width_s / (2 * np.pi) ** 0.5
    moment = np.cumsum(rate) * 1e-3
    lags_s = np.linspace(r / a, r / b, 400)
    near = np.trapezoid(lags_s * np.interp(times_s[:, None] - lags_s, fine_s, moment), lags_s)
    terms = [
        ((15 * along - 3 * trace - 6 * across) / r**4, near),
        ((6 * along - trace - 2 * across) / (a * r) ** 2, np.interp(times_s - r / a, fine_s, moment)),
        (-(6 * along - trace - 3 * across) / (b * r) ** 2, np.interp(times_s - r / b, fine_s, moment)),
        (along / a**3 / r, np.interp(times_s - r / a, fine_s, rate)),
        (-(along - across) / b**3 / r, np.interp(times_s - r / b, fine_s, rate)),
    ]
    return sum(np.outer(*term) for term in terms) / (4 * np.pi * DENSITY)


@pytest.mark.parametrize(("distance_km", "below_km"), [(3, -2), (1.5, 2.5), (0, -2), (4, 0)])
def test_far_from_the_surface_they_are_those_of_a_whole_space(distance_km, below_km):
    azimuth, times_s = np.radians(35), 0.04 * np.arange(80)
    [greens] = greens_functions(
        HALF_SPACE, 60, distance_km, 35, 0.04, 80, sensor_depth_km=60 + below_km, shaping=bell(0.08, 0.4)
    )
    cos, sin = np.cos(azimuth), np.sin(azimuth)
    north, east, down = whole_space(np.array([distance_km * cos, distance_km * sin, below_km]), times_s, 0.08, 0.4)
    exact = np.array([-down, cos * north + sin * east, cos * east - sin * north])
    assert np.abs(TENSOR @ greens - exact).max() < 0.02 * np.abs(exact).max()


def test_they_agree_with_herrmanns(data):
    case = data / "cases/byron_2019"
    theirs = np.genfromtxt(case / "reference/greens_12km.csv", delimiter=",", names=True)
    gil7 = Layers.of(
        [0, 1, 3, 4, 5, 17, 25],
        [3.2, 4.5, 4.8, 5.51, 6.21, 6.89, 7.83],
        [1.5, 2.4, 2.78, 3.18, 3.4, 3.98, 4.52],
        [2280, 2280, 2580, 2580, 2680, 3000, 3260],
        600,
        300,
    )
    [stations] = obspy.read_inventory(case / "stations.xml", level="station")
    distances_km = [round(gps2dist_azimuth(37.818667, -121.756833, s.latitude, s.longitude)[0] / 1e3) for s in stations]
    band = butter(3, (0.02, 0.05), "bandpass", fs=1, output="sos")
    greens = greens_functions(gil7, 12, distances_km, [0] * len(stations), 1, len(theirs))
    greens = 1e15 * sosfilt(band, sosfilt(band, greens)[..., ::-1])[..., ::-1]  # cm, for 1e20 dyne cm
    in_plane = {"DD": [-1, 0, -1, 0, 0, 2], "EX": [1, 0, 1, 0, 0, 1], "DS": np.eye(6)[3], "SS": [1, 0, -1, 0, 0, 0]}
    across = {"DS": -np.eye(6)[4], "SS": -np.eye(6)[1]}
    compared = 0
    for station, functions in zip(stations, greens, strict=True):
        for axis, sources, function in zip("ZRT", (in_plane, in_plane, across), functions, strict=True):
            for name, tensor in sources.items():
                ours, peer = tensor @ function, theirs[station.code + axis + name]
                assert np.corrcoef(ours, peer)[0, 1] > 0.999
                assert np.linalg.norm(ours) == pytest.approx(np.linalg.norm(peer), rel=0.02)
                compared += 1
    assert compared == 120


@pytest.mark.parametrize("takeoff_deg", [20, 35])
def test_depth_phases_have_the_sizes_that_the_whole_wavefield_gives(takeoff_deg):
    depth_km, far_km, angle = 6, 300, np.radians(takeoff_deg)
    distance_km, sensor_km = far_km * np.sin(angle), depth_km + far_km * np.cos(angle)
    [greens] = greens_functions(
        HALF_SPACE, depth_km, distance_km, 70, 0.08, 700, sensor_depth_km=sensor_km, shaping=bell(0.1, 0)
    )
    up, radial, _ = TENSOR @ greens
    motion = radial * np.sin(angle) - up * np.cos(angle)
    p_down, s_down = np.cos(angle) / VP, (VS**-2 - (np.sin(angle) / VP) ** 2) ** 0.5
    lags_s = {"P": 0, "pP": 2 * depth_km * p_down, "sP": depth_km * (p_down + s_down)}
    areas = {phase: motion[np.abs(0.08 * np.arange(700) - far_km / VP - s) < 0.3].sum() for phase, s in lags_s.items()}
    for phase in ("pP", "sP"):
        theory = radiation(TENSOR, phase, 70, takeoff_deg) / radiation(TENSOR, "P", 70, takeoff_deg)
        assert areas[phase] / areas["P"] == pytest.approx(theory, rel=0.15, abs=0.1)


@given(st.floats(0.1, 30), st.floats(0, 200))
def test_the_first_arrival_is_the_direct_or_the_head_wave(depth_km, distance_km):
    [time_s] = Layers.of([0, 30.5], [6, 8], [3.5, 4.6], 2700, 600, 300).first_arrival_s(
        0, depth_km, 0, np.array([distance_km])
    )
    crossed_km = 61 - depth_km
    head_s = distance_km / 8 + crossed_km * (6**-2 - 8**-2) ** 0.5 if distance_km > crossed_km * 6 / 28**0.5 else np.inf
    assert time_s == pytest.approx(min(np.hypot(depth_km, distance_km) / 6, head_s), rel=1e-3)


@pytest.mark.parametrize("layers", [([1, 2], 6, 3), ([0, 0], 6, 3), ([0, 1], [5, 6, 7], 3), (0, 1.5, 0), (0, 3, 4)])
def test_impossible_layers_are_refused(layers):
    with pytest.raises(InputError):
        Layers.of(*layers, 2700, 600, 300)
