"""The first swing after an onset: its sign, its size, and how far each can be trusted."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..stations.units import Floats
from .pick import Pick, bands_for
from .seismogram import Band, Seismogram

Component = Callable[[Floats], Floats]

_VISIBLE = 2.2  # in standard deviations of the noise
_SMALLEST_SHARE = 0.08  # of the swings that follow; a smaller one is ringing or a stray conversion
_BEST_SIGN_ERROR = 0.015
_WORST_SIGN_ERROR = 0.2


@dataclass(frozen=True)
class Swing:
    size: float  # signed, from the onset to the peak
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
    peak_s: float


def vertical(motion: Floats) -> Floats:
    return np.asarray(motion[0])


def noise_before(gram: Seismogram, trace: Floats, onset_s: float, span_s: float) -> float:
    stop = max(gram.index(onset_s) - 1, 3)
    return math.sqrt(float(np.mean(trace[max(stop - max(round(span_s * gram.rate_hz), 3), 0) : stop] ** 2))) + 1e-300


def first_swing(gram: Seismogram, trace: Floats, onset_s: float, noise: float, within_s: float) -> Swing | None:
    """The first peak that stands out within some time of the onset."""
    start = math.floor((onset_s - gram.start_s) * gram.rate_hz)
    part = trace[max(start, 0) : start + round(2 * within_s * gram.rate_hz) + 3]
    if len(part) < 5:
        return None
    # Slow noise shifts the whole swing, so heights are taken from the onset unless that is itself a signal.
    part = part - np.clip(part[0], -2 * noise, 2 * noise)
    slopes = np.diff(part)
    peaks = np.flatnonzero((slopes[:-1] * slopes[1:] <= 0) & (slopes[:-1] * part[1:-1] > 0)) + 1
    heights = np.abs(part[peaks])
    for at, peak in enumerate(peaks.tolist()):
        if peak > within_s * gram.rate_hz + 1:
            break
        if heights[at] >= max(_VISIBLE * noise, _SMALLEST_SHARE * heights[at : at + 3].max()):
            return Swing(float(part[peak]), noise, onset_s, gram.time_s(start + peak))
    return None


def swing_window_s(band_hz: Band) -> float:
    return 0.8 / band_hz[1] + 0.15 / math.sqrt(band_hz[0])


def read_sign(gram: Seismogram, pick: Pick, component: Component, noise_span_s: float) -> Sign | None:
    """The bands vote, each by how far its first swing stands above the noise. Doubt or disagreement abstains."""
    swings = []
    for band_hz in bands_for(gram.rate_hz):
        trace = component(gram.filtered(band_hz))
        noise = noise_before(gram, trace, pick.time_s, noise_span_s)
        if swing := first_swing(gram, trace, pick.time_s, noise, swing_window_s(band_hz)):
            swings.append(swing)
    votes = np.array([math.copysign(math.log(min(s.snr, 20) / 2), s.size) for s in swings])
    if not swings or not votes.sum():
        return None
    polarity = 1 if votes.sum() > 0 else -1
    clearest = max((s for s in swings if s.size * polarity > 0), key=lambda s: s.snr)
    agreement = abs(votes.sum()) / np.abs(votes).sum()
    error = _BEST_SIGN_ERROR + 0.5 * min(1.0, (2.2 / clearest.snr) ** 2.5) + 0.5 * (1 - agreement)
    return Sign(polarity, float(error), clearest.peak_s) if error <= _WORST_SIGN_ERROR else None
