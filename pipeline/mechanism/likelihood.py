"""How probable the readings are under a tensor. Signs and sizes are judged apart, so one wrong sign spoils no ratio.

Beside the tensor there are six unknowns, each in standard deviations of its prior: the factor common to all P/S
ratios, the size of path effects, the size of ray errors, how often S signs are misread, the factor's trend from
steep rays to flat ones, and a tilt that a wrong model gives all take-off angles together.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...stations.units import Floats
from .readings import Reading, form_ratios, green_rows
from .tensor import turning

NUISANCES = 6
Singles = NDArray[np.float32]

USUAL_PATH_ERROR = 0.25  # in the natural log of a ratio
_PATH_SPREAD = 0.6
_VERTICAL_SV_PATH = 3.0
_RAY_SPREAD = 0.4
_S_SIGN_SPREAD = 1.0
_RADIATION_SLOPE = 1.1  # typical change of the radiation for a radian of direction
_TREND_SHARE = 0.5  # of the doubt about the factor, over the range of take-off angles
_TILT_SHARE = 0.8  # of each ray's own error
_TYPICAL_S = 0.5
_RADIATION_FLOOR = 0.03  # scattered energy fills the nodes
_BAD_STATION = 0.05
_OUTLIER_DENSITY = 0.02 * 2 / np.pi
_STUDENT_3 = 0.98 * 2 / (np.pi * np.sqrt(3))


def _single(values: Any) -> Singles:
    return np.asarray(values, dtype=np.float32)


def _tilted(reading: Reading, deviations: float) -> Reading:
    shift_deg = _TILT_SHARE * min(reading.ray_error_deg, 10) * math.sin(math.radians(reading.takeoff_deg))
    return replace(reading, takeoff_deg=min(max(reading.takeoff_deg + deviations * shift_deg, 0), 180))


def _with_tilt(tensors: Floats, nuisances: Floats) -> Singles:
    """To first order the tilt adds a second row to each reading, and so six more components to each tensor."""
    return _single(np.hstack([tensors, tensors * nuisances[:, 5:]]))


def _blur(reading: Reading) -> float:
    """The error of the radiation that comes from the ray's direction."""
    slope = _RADIATION_SLOPE
    if reading.phase in ("SH", "SV"):
        # Toward the poles a small shift of the ray turns SH into SV.
        slope = math.hypot(slope, _TYPICAL_S * math.tan(math.radians(min(abs(reading.takeoff_deg - 90), 89))))
    return min(math.hypot(slope * math.radians(reading.ray_error_deg), _RADIATION_FLOOR), 1.5)


class Likelihood:
    """Methods take tensors of scalar moment 1 and nuisances, one row a trial, and give one column a datum."""

    def __init__(self, readings: Sequence[Reading], factor_sd_log10: float, path_error: float) -> None:
        self.readings = readings
        self.factor_sd_log10 = factor_sd_log10
        self.signed = [n for n, reading in enumerate(readings) if reading.polarity and reading.weight > 0]
        self.ratios = form_ratios(readings)
        self.used = [readings[n] for n in sorted({*self.signed, *(ratio.first for ratio in self.ratios)})]
        self.green = green_rows(readings)
        # Trials are drawn in axes that turn with the readings, so turning them all turns the answer exactly.
        self.turn = turning(self.used[0].azimuth_deg if self.used else 0.0)
        blur = np.array([_blur(reading) for reading in readings])
        tilted = [green_rows([_tilted(reading, step) for reading in readings]) for step in (0.5, -0.5)]
        self._rows = np.hstack([self.green, tilted[0] - tilted[1]])
        is_p = np.array([reading.phase == "P" for reading in readings], dtype=bool)

        signed = [readings[n] for n in self.signed]
        rows = self._rows[self.signed] * np.array([r.polarity for r in signed]).reshape(-1, 1)
        self.sign_rows, self._sign_columns = rows[:, :6], _single(rows.T)
        self.sign_weights = _single([r.weight for r in signed])
        self._sign_blur = _single(blur[self.signed])
        errors = np.clip([r.sign_error for r in signed], 1e-3, 0.499)
        self._sign_odds = _single(errors / (0.5 - errors))
        self._sign_is_s = _single(~is_p[self.signed])

        first, second = [r.first for r in self.ratios], [r.second for r in self.ratios]
        self._ratio_columns = (_single(self._rows[first].T), _single(self._rows[second].T))
        takeoffs = np.array([readings[n].takeoff_deg for n in first])
        trend = _TREND_SHARE * 2 * (takeoffs - takeoffs.mean()) / max(np.ptp(takeoffs), 30) if first else takeoffs
        self._log_factors = _single(
            math.log(10) * factor_sd_log10 * is_p[first] * np.array([np.ones(len(first)), trend])
        )
        self.ratio_weights = _single([r.weight for r in self.ratios])
        self._sizes = _single([r.sizes for r in self.ratios]).reshape(-1, 2).T
        self._ratio_blur2 = _single(blur[first] * blur[second])
        noises = _single([r.noises for r in self.ratios]).reshape(-1, 2).T
        self._noise2 = (noises[0] * self._sizes[1]) ** 2 + (noises[1] * self._sizes[0]) ** 2
        self._path2 = _single(
            [(path_error * (_VERTICAL_SV_PATH if readings[n].phase == "SVZ" else 1)) ** 2 for n in second]
        )

        # A station's S readings tend to fail together: one wrong onset or turned sensor spoils them all.
        stations = np.array([reading.station for reading in readings])
        with_s = np.unique(stations[~is_p])
        self.sign_stations = _single((stations[self.signed, None] == with_s) & ~is_p[self.signed, None])
        self.ratio_stations = _single(stations[second, None] == with_s)

    def factor(self, nuisances: Floats) -> Floats:
        """Observed P/S over the theory."""
        return np.asarray(10 ** (self.factor_sd_log10 * nuisances[:, :1]))

    def sign_blur(self, nuisances: Floats) -> Singles:
        return self._sign_blur * _single(np.exp(_RAY_SPREAD * nuisances[:, 2:3]))

    def sign_terms(self, tensors: Floats, nuisances: Floats) -> tuple[Singles, Singles]:
        """The probability of each sign, and the part of it that owes nothing to the source."""
        odds = self._sign_odds * (1 + self._sign_is_s * _single(np.expm1(_S_SIGN_SPREAD * nuisances[:, 3:4])))
        misread = 0.5 * odds / (1 + odds)
        agreement = np.tanh(0.85 * (_with_tilt(tensors, nuisances) @ self._sign_columns) / self.sign_blur(nuisances))
        return _single(0.5 + (0.5 - misread) * agreement), misread

    def corrected_sizes(self, nuisances: Floats) -> tuple[Singles, Singles, Singles]:
        """Each ratio's unit vector with the factor taken out, and how much that stretches angles."""
        shrink = np.exp(-_single(nuisances[:, [0, 4]]) @ self._log_factors)
        a, b = self._sizes[0] * shrink, self._sizes[1]
        length2 = a * a + b * b
        scale = 1 / np.sqrt(length2)
        return a * scale, b * scale, shrink / length2

    def ratio_terms(self, tensors: Floats, nuisances: Floats) -> tuple[Singles, Singles, Singles, Singles]:
        """Of each ratio's corrected angle: the density, its part that is no outlier, the error, and the stretch."""
        a, b, stretch = self.corrected_sizes(nuisances)
        tilted = _with_tilt(tensors, nuisances)
        u, v = (np.abs(tilted @ columns) for columns in self._ratio_columns)
        size2 = u * u + v * v + 1e-6
        av, bu = a * v, b * u
        variance = (
            self._ratio_blur2 * _single(np.exp(2 * _RAY_SPREAD * nuisances[:, 2:3]))
            + self._noise2 * stretch * stretch * size2
            + self._path2 * _single(np.exp(2 * _PATH_SPREAD * nuisances[:, 1:2])) * av * bu
        )
        variance = np.minimum(variance, 0.5 * size2)  # an angle cannot be vaguer than uniform
        # Student's t with 3 degrees of freedom, and its mirror image, since sizes have no sign.
        near, mirrored = 1 + (av - bu) ** 2 / (3 * variance), 1 + (av + bu) ** 2 / (3 * variance)
        sound = float(_STUDENT_3) * np.sqrt(size2 / variance) * (1 / (near * near) + 1 / (mirrored * mirrored))
        return sound + _OUTLIER_DENSITY, sound, np.sqrt(variance), stretch

    def station_terms(self, tensors: Floats, nuisances: Floats) -> tuple[Singles, Singles]:
        """The log likelihood if every station were sound, and for each the log odds that its S readings are not."""
        signs = np.log(self.sign_terms(tensors, nuisances)[0]) * self.sign_weights
        total, odds = signs.sum(axis=1), (math.log(0.5) * self.sign_weights - signs) @ self.sign_stations
        if self.ratios:
            density, _, _, stretch = self.ratio_terms(tensors, nuisances)
            ratios = np.log(density) * self.ratio_weights
            total += ratios.sum(axis=1) + np.log(stretch) @ self.ratio_weights
            odds += (math.log(2 / math.pi) * self.ratio_weights - ratios) @ self.ratio_stations
        return total, np.minimum(odds + math.log(_BAD_STATION), 80)

    def log(self, tensors: Floats, nuisances: Floats) -> Floats:
        total, odds = self.station_terms(tensors, nuisances)
        return np.asarray(total + np.log(1 + np.exp(odds)).sum(axis=1), dtype=float)
