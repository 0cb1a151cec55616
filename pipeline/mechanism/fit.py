"""How well a tensor fits the readings, and how well they cover the focal sphere."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...stations.units import Floats
from .best import Trust
from .likelihood import Likelihood
from .readings import Reading, form_ratios, green_rows

_LARGEST_DEVIATION = 10.0  # a judgement: the tangent has no bound, and one ratio would swamp the mean
_TRIAL_DIRECTIONS = 2000  # about 3 degrees apart on a hemisphere, against 15 between the grades' limits


@dataclass(frozen=True)
class Fit:
    polarities: int
    ratios: int
    polarity_misfit: float  # the share of signs that the tensor contradicts
    ratio_mard: float | None
    misfit_stations: tuple[str, ...]  # those with a reading that was discounted as a blunder


def ratio_mard(readings: Sequence[Reading], tensor: ArrayLike) -> float | None:
    """Mean absolute relative deviation of the ratios (Julian & Foulger 1996, equation 12).

    Each term is the tangent of the angle between the observed and the predicted arrow, capped at 10.
    """
    predicted = green_rows(readings) @ np.asarray(tensor)
    terms = []
    for ratio in form_ratios(readings):
        u, v = predicted[[ratio.first, ratio.second]]
        first, second = readings[ratio.first].polarity, readings[ratio.second].polarity
        predicted_sign = np.sign(u * v) or 1
        sign = first * second if first and second else predicted_sign
        a, b = ratio.sizes[0] * sign, ratio.sizes[1]
        tangent = abs(b * u - a * v) / max(abs(a * u + b * v), 1e-12)
        terms.append(min(tangent, _LARGEST_DEVIATION))
    return float(np.mean(terms)) if terms else None


def assess_fit(likelihood: Likelihood, tensor: Floats, trusted: Trust) -> Fit:
    readings = likelihood.readings
    doubted = {readings[n].station for n, p in zip(likelihood.signed, trusted.signs, strict=True) if p < 0.5}
    doubted |= {readings[r.first].station for r, p in zip(likelihood.ratios, trusted.ratios, strict=True) if p < 0.5}
    return Fit(
        polarities=len(likelihood.signed),
        ratios=len(likelihood.ratios),
        polarity_misfit=float(np.mean(likelihood.sign_rows @ tensor < 0)),
        ratio_mard=ratio_mard(readings, tensor),
        misfit_stations=tuple(sorted(doubted)),
    )


def fit_of_windows(readings: Sequence[Reading], windows: int, tensor: Floats) -> Fit:
    """Of a tensor that was fitted to waveforms. Their windows count as ratios."""
    signed = [reading for reading in readings if reading.polarity]
    is_wrong = green_rows(signed) @ tensor * [reading.polarity for reading in signed] < 0
    wrong_share = float(is_wrong.sum() / max(len(signed), 1))
    return Fit(len(signed), windows - 1, wrong_share, ratio_mard(readings, tensor), ())


def coverage_gap_deg(used: Sequence[Reading]) -> float:
    return largest_gap_deg(*np.radians([(r.azimuth_deg, r.takeoff_deg) for r in used]).T)


def _directions(azimuth: Floats, takeoff: Floats) -> Floats:
    across = np.sin(takeoff)
    return np.array([across * np.cos(azimuth), across * np.sin(azimuth), np.cos(takeoff)])


def largest_gap_deg(azimuth: Floats, takeoff: Floats) -> float:
    """The radius of the largest cap of the focal sphere with no ray or its opposite. Angles are in radians."""
    # A spiral that turns by the golden angle covers the hemisphere evenly.
    spiral = np.arange(_TRIAL_DIRECTIONS) + 0.5
    trial_azimuth = spiral * np.pi * (3 - np.sqrt(5))
    trial_takeoff = np.arccos(spiral / len(spiral))
    cosines = _directions(azimuth - azimuth[0], takeoff).T @ _directions(trial_azimuth, trial_takeoff)
    to_nearest_ray = np.abs(cosines).max(axis=0)
    return float(np.degrees(np.arccos(to_nearest_ray.min())))
