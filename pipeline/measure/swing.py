"""The first swing after an onset: its sign, and how far that can be trusted.

A trace is a chain of swings between zero crossings. Each swing near the pick is tried as the first: those before
it must then look like noise, and the next must be of a like size. So a weak swing before a strong one leaves the
sign in doubt exactly when it could be either noise or the true first motion.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...stations.units import Floats
from ..earth.model import P, S
from ..locate.pick import Pick, bands_for, precursor_share
from ..signal.filters import Band
from ..signal.seismogram import Seismogram

Component = Callable[[Floats], Floats]

_BEST_ERROR = {P: 0.015, S: 0.06}  # a judgement of how often the clearest sign is wrong; S starts in P's coda
_WORST_ERROR = 0.25  # beyond it no sign is given. A judgement: more signs against more wrong ones
SURE_ERROR = 0.1  # a judgement: a polarity reported with no error should be right nine times in ten
LEAST_SURE_SIGNS = 5  # for a mechanism. A judgement: as many as a tensor of fixed size has unknowns
_HOPELESS = 14.0  # in log odds, about a million to one. It saves time: nearness to the pick hardly makes up for it
_NOISE_FREEDOM = 10.0  # of the noise's heavy tail. A judgement: with less, a weak first swing passes for noise
# Share, mean and spread of the log of one swing's height over that of the one before. They are judgements:
# the second swing is usually the larger, later ones decay slowly, and a wide part allows for exceptions.
_SECOND_SWING = ((0.85, 0.45, 0.5), (0.15, 1.0, 1.3))
_LATER_SWINGS = ((0.8, -0.1, 0.6), (0.2, 0.0, 1.5))
# Where swings are sought, in slacks before and after the pick. Judgements: wider mends worse picks, and takes longer.
_SLACKS_BEFORE = 3
_SLACKS_AFTER = 8
_LEAST_AFTER = 0.25  # units
# Judgements that keep one band from outvoting all the others: the most clarity and the least doubt that it can claim.
_CLEAREST_SNR = 30
_LEAST_DOUBT = 0.005


class Swing(NamedTuple):
    size: float  # signed
    noise: float
    onset_s: float
    peak_s: float

    @property
    def snr(self) -> float:
        return abs(self.size) / self.noise

    @property
    def rise_s(self) -> float:
        return self.peak_s - self.onset_s


@dataclass(frozen=True)
class Sign:
    polarity: int
    error: float  # the chance that it is wrong

    @property
    def is_sure(self) -> bool:
        """Fit to be reported bare. A less sure sign still counts in the inversion, which knows its error."""
        return self.error <= SURE_ERROR


def vertical(motion: Floats) -> Floats:
    return np.asarray(motion[0])


def noise_before(gram: Seismogram, trace: Floats, onset_s: float, span_s: float) -> float:
    stop = max(gram.index(onset_s) - 1, 3)
    part = trace[max(stop - max(round(span_s * gram.rate_hz), 3), 0) : stop]
    return math.sqrt(float(part @ part) / max(len(part), 1)) + 1e-150


def _log_mixture(value: float, parts: tuple[tuple[float, float, float], ...]) -> float:
    density = 0.0
    for share, mean, spread in parts:
        off = (value - mean) / spread
        density += share / spread * math.exp(-0.5 * off * off)
    return math.log(0.4 * density + 1e-6)


def _chains(heights: list[float], noise: float, precursor: float) -> list[float]:
    """For each swing, the log of the odds that it is the first. Plain Python beats numpy on so few numbers."""
    variance = noise**2 + (precursor * max(heights)) ** 2
    chains, so_far = [], 0.0
    for height, following in zip(heights, [*heights[1:], 0.0], strict=True):
        # A wiggle about zero within the noise says little about its neighbour's height.
        step = math.log((following if following > noise else noise) / (height if height > noise else noise))
        second = later = 0.0
        if following:
            second, later = _log_mixture(step, _SECOND_SWING), _log_mixture(step, _LATER_SWINGS)
        chains.append(so_far + second - later)
        x2 = height * height / variance
        as_noise = math.log(x2 + 0.3) - (_NOISE_FREEDOM / 2 + 1) * math.log1p(x2 / _NOISE_FREEDOM)
        so_far += as_noise - later
    return chains


def first_swings(
    gram: Seismogram, trace: Floats, pick: Pick, band_hz: Band, noise_span_s: float
) -> list[tuple[Swing, float]]:
    """The swings that could be the first, each with its probability."""
    high_hz = min(band_hz[1], pick.band_hz[1])
    low_hz = max(band_hz[0], 0.25 * high_hz)
    half_period_s = 0.7 / math.sqrt(high_hz * low_hz)
    slack_s = math.hypot(pick.error_s, 0.5 * half_period_s)
    start = max(gram.index(pick.time_s - _SLACKS_BEFORE * slack_s), 0)
    part = trace[start : gram.index(pick.time_s + max(_SLACKS_AFTER * slack_s, _LEAST_AFTER * gram.unit_s))]
    if not len(part):
        return []
    is_up, magnitudes = part > 0, np.abs(part)
    crossings = (is_up[1:] != is_up[:-1]).nonzero()[0] + 1
    edges = [0, *crossings.tolist()]
    heights, sizes = np.maximum.reduceat(magnitudes, edges).tolist(), magnitudes.tolist()
    noise = noise_before(gram, trace, pick.time_s - slack_s, noise_span_s)
    chains = _chains([height + 1e-150 for height in heights], noise, precursor_share(pick.phase, band_hz, gram.rate_hz))
    swings, logs, least = [], [], max(chains) - _HOPELESS
    for first, height, chain in zip(edges, heights, chains, strict=True):
        if chain <= least:
            continue
        peak = sizes.index(height, first)
        # Slow noise can move a zero crossing far ahead of the onset.
        quiet, level = peak - 1, min(noise, height / 3)
        while quiet >= first and sizes[quiet] >= level:
            quiet -= 1
        onset_s = gram.time_s(start + max(quiet, first - 0.5))
        swings.append(Swing(height if is_up[peak] else -height, noise, onset_s, gram.time_s(start + peak)))
        late = (onset_s - 0.25 / band_hz[1] - pick.time_s) / slack_s
        off_the_pick = 2.5 * math.log1p(late * late / 4)  # Student's t with four degrees of freedom
        logs.append(chain - off_the_pick)
    best = max(logs)
    weights = [math.exp(log - best) for log in logs]
    total = sum(weights)
    return [(swing, weight / total) for swing, weight in zip(swings, weights, strict=True)]


def read_sign(gram: Seismogram, pick: Pick, component: Component, noise_span_s: float) -> Sign | None:
    """The bands vote, each by how far its first swing stands above the noise. Doubt or disagreement abstains."""
    votes = []
    for band_hz in bands_for(gram.rate_hz, gram.unit_s):
        swings = first_swings(gram, component(gram.filtered(band_hz)), pick, band_hz, noise_span_s)
        if swings:
            up = sum(probability for swing, probability in swings if swing.size > 0)
            clarity = sum(probability * min(swing.snr, _CLEAREST_SNR) for swing, probability in swings)
            odds_up = (up + _LEAST_DOUBT) / (1 + _LEAST_DOUBT - up)
            votes.append((math.log(odds_up), clarity**2))
    if not votes:
        return None
    log_odds, weights = np.array(votes).T
    mean = float(log_odds @ weights / (weights.sum() + 1e-30))
    error = _BEST_ERROR[pick.phase] + 1 / (1 + math.exp(abs(mean)))
    polarity = 1 if mean > 0 else -1
    return Sign(polarity, error) if error <= _WORST_ERROR else None
