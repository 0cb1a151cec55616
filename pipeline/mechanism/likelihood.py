"""How probable the readings are under a tensor. Signs and sizes are judged apart, so one wrong sign spoils no ratio.

Beside the tensor there are six unknowns, each in standard deviations of its prior: the factor common to all P/S
ratios, the size of path effects, the size of ray errors, how often S signs are misread, the factor's trend from
steep rays to flat ones, and a tilt that a wrong model gives all take-off angles together.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...stations.units import Floats
from .readings import DEPTH_PHASES, Reading, form_ratios, green_rows
from .tensor import turning

Singles = NDArray[np.float32]

# The error budget. Unless a source is named, a size is a judgement, developed on the cases of docs/validation.md and
# checked as a whole by benchmarks/mechanism_coverage.py. Larger errors resolve fewer sources; smaller ones let a wrong
# model pass for a volume change.
USUAL_PATH_ERROR = 0.25  # standard deviation of a ratio's natural log; at Hengill the papers take 0.4 as a hard bound
_VERTICAL_SV_PATH = 3.0  # times that error for SV on a vertical, whose size hangs on a poorly known incidence
_PATH_SPREAD = 0.6  # an event's path error may differ from the usual by a factor of e^0.6, or 1.8
_RAY_SPREAD = 0.4  # likewise its ray errors, by 1.5
_S_SIGN_SPREAD = 1.0  # likewise the odds of a misread S sign, by 2.7: they are far worse on real records than synthetic
_TREND_SHARE = 0.5  # of the doubt about the factor, from mid-range to the steepest or the flattest ray
_LEAST_TAKEOFF_RANGE_DEG = 30  # a narrower fan of rays gets only part of that trend
_TILT_SHARE = 0.8  # of each ray's own error: a wrong model bends all rays much alike
_MOST_TILTED_ERROR_DEG = 10  # the tilt is taken to first order, so it must stay small
_RADIATION_FLOOR = 0.03  # scattered energy fills the nodes
_BAD_STATION = 0.05  # prior odds that all of a station's S readings are wrong
OUTLIER_SHARE = 0.02  # of ratios, which are blunders on their own

# Round figures for the radiation of a tensor of moment 1, which peaks near 1.
RADIATION_SLOPE = 1.1  # its typical change for a radian of direction
_TYPICAL_S = 0.5  # the typical size of SH or SV
_MOST_BLUR = 1.5  # an error above the peak already says that the reading is worthless

PROBIT_SLOPE = 0.85  # (1 + tanh(0.85 x)) / 2 is the usual logistic stand-in for the normal distribution function
_SIGN_ERROR_RANGE = (1e-3, 0.499)  # no sign is certain, and at 0.5 its odds would be infinite
_MOST_LOG_ODDS = 80  # exp overflows single precision near 88
# The peak of Student's t with 3 degrees of freedom, over the uniform density of a ratio's angle from 0 to pi/2.
_STUDENT_3 = (1 - OUTLIER_SHARE) / math.sqrt(3)


def _single(values: Any) -> Singles:
    return np.asarray(values, dtype=np.float32)


def _column(values: Any) -> Singles:
    return _single(values).reshape(-1, 1)


def _tilt_rows(readings: Sequence[Reading]) -> Floats:
    """How each reading's row changes with one standard deviation of the tilt."""
    takeoffs_deg = np.array([reading.takeoff_deg for reading in readings])
    errors_deg = np.minimum([reading.ray_error_deg for reading in readings], _MOST_TILTED_ERROR_DEG)
    shifts_deg = _TILT_SHARE * errors_deg * np.sin(np.radians(takeoffs_deg))
    raised, lowered = (green_rows(readings, np.clip(takeoffs_deg + part * shifts_deg, 0, 180)) for part in (0.5, -0.5))
    return raised - lowered


class Trials:
    """Tensors of scalar moment 1 and their nuisances, given one row a trial and held one column a trial."""

    def __init__(self, tensors: Floats, nuisances: Floats) -> None:
        components = np.ascontiguousarray(tensors.T, dtype=np.float32)
        factor, path, ray, s_sign, trend, tilt = np.ascontiguousarray(nuisances.T, dtype=np.float32)
        # To first order the tilt adds a second row to each reading, and so six more components to each tensor.
        self.tilted: Singles = np.concatenate([components, components * tilt])
        self.factor_and_trend: Singles = np.array([factor, trend])
        # These are multiples of the usual.
        self.path_variance: Singles = np.exp(2 * _PATH_SPREAD * path)
        self.ray_error: Singles = np.exp(_RAY_SPREAD * ray)
        self.misreading: Singles = np.array([np.ones_like(s_sign), np.exp(_S_SIGN_SPREAD * s_sign)])  # of P, and of S


def _student_3(misfit: Singles, variance: Singles) -> Singles:
    """The shape of Student's t with 3 degrees of freedom, 1 at its peak. It overwrites `misfit`."""
    misfit *= misfit
    misfit *= 1 / 3
    misfit += variance
    shape = np.divide(variance, misfit, out=misfit)
    shape *= shape
    return shape


def _blur(reading: Reading) -> float:
    """The error of the radiation that comes from the ray's direction."""
    slope = RADIATION_SLOPE
    if reading.phase in ("SH", "SV"):
        # Toward the poles a small shift of the ray turns SH into SV.
        from_horizontal_deg = min(abs(reading.takeoff_deg - 90), 89)
        mixing = _TYPICAL_S * math.tan(math.radians(from_horizontal_deg))
        slope = math.hypot(slope, mixing)
    from_direction = slope * math.radians(reading.ray_error_deg)
    return min(math.hypot(from_direction, _RADIATION_FLOOR), _MOST_BLUR)


def _trend(takeoffs_deg: Floats) -> Floats:
    """Each ratio's part in the factor's trend with take-off angle."""
    if not len(takeoffs_deg):
        return takeoffs_deg
    range_deg = max(np.ptp(takeoffs_deg), _LEAST_TAKEOFF_RANGE_DEG)
    return np.asarray(_TREND_SHARE * 2 * (takeoffs_deg - takeoffs_deg.mean()) / range_deg)


def _path_error_of(reading: Reading, usual_error: float) -> float:
    if reading.phase == "SVZ":
        return usual_error * _VERTICAL_SV_PATH
    return usual_error


class Likelihood:
    """Methods give one row a datum and one column a trial.

    Most of an inversion's time is spent here. So the arrays are of single precision, have the many trials along their
    fast axis, and are worked on in place.
    """

    nuisances = 6

    def __init__(self, readings: Sequence[Reading], factor_sd_log10: float, path_error: float) -> None:
        self.readings = readings
        self.factor_sd_log10 = factor_sd_log10
        self.signed = [n for n, reading in enumerate(readings) if reading.polarity and reading.weight > 0]
        self.ratios = form_ratios(readings)
        self.used = [readings[n] for n in sorted({*self.signed, *(ratio.first for ratio in self.ratios)})]
        self.green = green_rows(readings)
        self.turn = turning(self.used[0].azimuth_deg if self.used else 0.0)
        blur = np.array([_blur(reading) for reading in readings])
        rows = np.hstack([self.green, _tilt_rows(readings)])
        is_p = np.array([reading.phase in ("P", *DEPTH_PHASES) for reading in readings], dtype=bool)

        signed = [readings[n] for n in self.signed]
        sign_rows = rows[self.signed] * np.array([r.polarity for r in signed]).reshape(-1, 1)
        self.sign_rows, self.sign_blur = sign_rows[:, :6], blur[self.signed, None]
        self._probit_rows = _single(PROBIT_SLOPE * sign_rows / self.sign_blur)
        self.sign_weights = _single([r.weight for r in signed])
        errors = np.clip([r.sign_error for r in signed], *_SIGN_ERROR_RANGE)
        self._guess_odds = _single(errors / (0.5 - errors) * [is_p[self.signed], ~is_p[self.signed]]).T

        first, second = [r.first for r in self.ratios], [r.second for r in self.ratios]
        self._ratio_rows = _single(rows[first]), _single(rows[second])
        trend = _trend(np.array([readings[n].takeoff_deg for n in first]))
        self._log_shrinks = _single(
            -math.log(10) * factor_sd_log10 * (is_p[first] & ~is_p[second]) * np.array([np.ones(len(first)), trend])
        ).T
        self.ratio_weights = _single([r.weight for r in self.ratios])
        self._sizes = _column([r.sizes[0] for r in self.ratios]), _column([r.sizes[1] for r in self.ratios])
        self._ratio_blur2 = _column(blur[first] * blur[second])
        noises = _column([r.noises[0] for r in self.ratios]), _column([r.noises[1] for r in self.ratios])
        self._noise2 = (noises[0] * self._sizes[1]) ** 2 + (noises[1] * self._sizes[0]) ** 2
        self._path2 = _column([_path_error_of(readings[n], path_error) ** 2 for n in second])

        # A station's S readings tend to fail together: one wrong onset or turned sensor spoils them all.
        stations = np.array([reading.station for reading in readings])
        with_s = np.unique(stations[~is_p])
        self.sign_stations = _single((stations[self.signed, None] == with_s) & ~is_p[self.signed, None])
        self.ratio_stations = _single((stations[second, None] == with_s) & ~is_p[second, None])
        # Weighted sums: first over all the data, then over each station's S readings.
        self._sign_sums = np.vstack([self.sign_weights, self.sign_weights * self.sign_stations.T])
        self._ratio_sums = np.vstack([self.ratio_weights, self.ratio_weights * self.ratio_stations.T])

    def factor(self, nuisances: Floats) -> Floats:
        """Observed P/S over the theory."""
        return np.asarray(10 ** (self.factor_sd_log10 * nuisances[:, :1]))

    def sign_terms(self, trials: Trials) -> tuple[Singles, Singles]:
        """The probability of each sign over that of a coin's toss, and one over the chance that it is no such guess."""
        dilution = self._guess_odds @ trials.misreading
        dilution += 1
        radiation = self._probit_rows @ (trials.tilted / trials.ray_error)  # positive if it has the sign that was read
        gain = np.tanh(radiation, out=radiation)
        gain /= dilution
        gain += 1
        return gain, dilution

    def corrected_sizes(self, trials: Trials) -> tuple[Singles, Singles, Singles]:
        """Each ratio's unit vector with the factor taken out, and how much that stretches angles."""
        shrink = np.exp(self._log_shrinks @ trials.factor_and_trend)
        a = self._sizes[0] * shrink
        length = a * a
        length += self._sizes[1] ** 2
        stretch = np.divide(shrink, length, out=shrink)
        np.sqrt(length, out=length)
        a /= length
        return a, np.divide(self._sizes[1], length, out=length), stretch

    def ratio_terms(self, trials: Trials) -> tuple[Singles, Singles, Singles]:
        """Of each ratio's corrected angle: the density over a uniform one, less outliers; the variance; the stretch."""
        a, b, stretch = self.corrected_sizes(trials)
        u, v = (rows @ trials.tilted for rows in self._ratio_rows)
        av, bu = np.multiply(a, v, out=a), np.multiply(b, u, out=b)
        size2 = np.square(u, out=u)
        size2 += np.square(v, out=v)
        size2 += 1e-6

        variance = av * bu  # from the path
        np.abs(variance, out=variance)
        variance *= self._path2
        variance *= trials.path_variance
        spare = np.square(stretch, out=v)  # from the noise
        spare *= self._noise2
        spare *= size2
        variance += spare
        variance += np.multiply(self._ratio_blur2, trials.ray_error**2, out=spare)  # from the rays
        np.minimum(variance, np.multiply(size2, 0.5, out=spare), out=variance)  # no angle is vaguer than uniform

        # Sizes have no sign, so the mirror image fits as well.
        sound = _student_3(np.subtract(av, bu, out=spare), variance)
        sound += _student_3(np.add(av, bu, out=av), variance)
        sharpness2 = np.divide(size2, variance, out=size2)
        sound *= np.sqrt(sharpness2, out=sharpness2)
        sound *= _STUDENT_3
        return sound, variance, stretch

    def station_terms(self, trials: Trials) -> tuple[Singles, Singles]:
        """The log likelihood if every station were sound, and for each the log odds that its S readings are not.

        At a failed station a sign is the toss of a coin and a ratio's angle is uniform. Both are set against that.
        """
        gain, _ = self.sign_terms(trials)
        sums = self._sign_sums @ np.log(gain, out=gain)
        if self.ratios:
            density, _, stretch = self.ratio_terms(trials)
            density += OUTLIER_SHARE
            sums += self._ratio_sums @ np.log(density, out=density)
            sums[0] += self.ratio_weights @ np.log(stretch, out=stretch)
        return sums[0], np.minimum(math.log(_BAD_STATION) - sums[1:], _MOST_LOG_ODDS)

    def log_of(self, tensors: Floats, nuisances: Floats) -> Floats:
        total, log_odds = self.station_terms(Trials(tensors, nuisances))
        return np.asarray(total + np.log(1 + np.exp(log_odds)).sum(axis=0), dtype=float)
