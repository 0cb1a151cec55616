"""Streaming recursive STA/LTA in several bands. Its triggers do not depend on how the samples are cut."""

import math
from functools import lru_cache, reduce

import numpy as np
from scipy.signal import butter, lfilter

from ..stations.buffer import follows
from ..stations.mseed import Record
from ..stations.units import Floats

Band = tuple[float, float]

_BANDS_HZ = ((2.0, 10.0), (7.0, 30.0), (22.0, 90.0))
_STA_CYCLES = 2.2  # bandwidth times length, so that noise is equally steady in every band
_LTA_S = 2.5
_SETTLE_S = 0.6
_ARMED_S = 1.6
_RISE = 2.5
_RISE_STAS = 2.5
_DEAD_S = 0.15
DELAY_S = 0.25


def default_bands(rate_hz: float) -> tuple[Band, ...]:
    return _within(_BANDS_HZ, rate_hz)


def _within(bands_hz: tuple[Band, ...], rate_hz: float) -> tuple[Band, ...]:
    top_hz = 0.4 * rate_hz
    return tuple((low, min(high, top_hz)) for low, high in bands_hz if top_hz >= min(2 * low, high))


@lru_cache(maxsize=256)
def _band_pass(band_hz: Band, rate_hz: float) -> Floats:
    return np.vstack(
        [butter(4, band_hz[0], "highpass", fs=rate_hz, output="sos"), butter(2, band_hz[1], fs=rate_hz, output="sos")]
    )


class _Average:
    """An exponential average that is right from its first sample."""

    def __init__(self, samples: float) -> None:
        self._share = 1 / max(samples, 1.0)
        self._terms = np.array([self._share]), np.array([1, self._share - 1])
        self._state = np.zeros(1)
        self._count = 0

    def feed(self, values: Floats) -> Floats:
        if not len(values):
            return values
        average, self._state = lfilter(*self._terms, values, zi=self._state)
        young = min(len(values), max(round(12 / self._share) - self._count, 0))
        if young:
            average[:young] /= 1 - (1 - self._share) ** np.arange(self._count + 1, self._count + young + 1)
        self._count += len(values)
        return np.asarray(average)


class _BandDetector:
    """The long-term average is geometric: it forgets a spike or an earthquake in seconds, and follows a coda down."""

    def __init__(self, band_hz: Band, rate_hz: float, ratio: float) -> None:
        sta_samples = rate_hz * _STA_CYCLES / (band_hz[1] - band_hz[0])
        self._sections = [(row[:3], row[3:]) for row in _band_pass(band_hz, rate_hz)]
        self._state = [np.zeros(2) for _ in self._sections]
        self._settling = round(_SETTLE_S * rate_hz)
        self._sta, self._lta = _Average(sta_samples), _Average(_LTA_S * rate_hz)
        self._recent = np.full(max(round(_RISE_STAS * sta_samples), 1), np.inf)
        self._log_ratio = math.log(ratio)
        self.noise_counts = 0.0

    def feed(self, samples: Floats) -> Floats:
        """The log of the energy's rise where it is both high and rising, else 0; and the log of the energy.

        Asking for a rise lets S, or a second event, trigger in a coda.
        """
        filtered = samples
        # On one record, the checks in sosfilt cost more than filtering section by section.
        for at, (numerator, denominator) in enumerate(self._sections):
            filtered, self._state[at] = lfilter(numerator, denominator, filtered, zi=self._state[at])
        skipped = min(self._settling, len(samples))
        self._settling -= skipped
        level = np.log(self._sta.feed(filtered[skipped:] ** 2) + 1e-60)
        history = np.concatenate([self._recent, level])
        self._recent = history[len(level) :]
        rise = level - history[: len(level)]
        background = self._lta.feed(level)
        self.noise_counts = math.exp(background[-1] / 2) if len(background) else 0.0
        on = (level - background > self._log_ratio) & (rise > math.log(_RISE))
        found = np.zeros((2, len(samples)))
        found[0, skipped:], found[1, skipped:] = np.where(on, rise, 0), level
        return found


class StreamTrigger:
    """One channel's detector. A gap, or a new sample rate, starts it afresh."""

    def __init__(self, ratio: float, bands_hz: tuple[Band, ...] | None = None) -> None:
        self._ratio, self._bands_hz = ratio, bands_hz or _BANDS_HZ
        self._end_ns: int | None = None
        self._rate_hz = self._offset = 0.0
        self._last_on = 0  # counted from the first held sample
        self._held = np.zeros((2, 0))
        self._detectors: list[_BandDetector] = []

    @property
    def noise_counts(self) -> float:
        """The long-term level in the first band; 0 until it is known."""
        return next((detector.noise_counts for detector in self._detectors), 0.0)

    def _restart(self, record: Record) -> None:
        self._rate_hz, self._offset = record.rate_hz, float(record.samples[0])
        self._held, self._last_on = np.zeros((2, 0)), round(_ARMED_S * record.rate_hz)
        self._detectors = [
            _BandDetector(b, record.rate_hz, self._ratio) for b in _within(self._bands_hz, record.rate_hz)
        ]

    def feed(self, record: Record) -> list[tuple[int, float, float]]:
        """Time, rise in energy and energy of each trigger, reported `DELAY_S` after it so that they can be seen."""
        same_rate = math.isclose(record.rate_hz, self._rate_hz, rel_tol=1e-4)
        if self._end_ns is None or not same_rate or not follows(self._end_ns, record):
            self._restart(record)
        samples = record.samples.astype(float) - self._offset
        found = [detector.feed(samples) for detector in self._detectors]
        fresh = reduce(np.maximum, found) if found else np.zeros((2, len(samples)))
        both, held = np.concatenate([self._held, fresh], axis=1), self._held.shape[1]
        rises = both[0]
        ahead = round(DELAY_S * self._rate_hz)
        judged = max(len(rises) - ahead, 0)
        active = np.flatnonzero(rises[:judged])
        active = active[active > self._last_on]
        starts = (
            active[np.diff(active, prepend=self._last_on) > _DEAD_S * self._rate_hz].tolist() if len(active) else []
        )
        self._last_on = (int(active[-1]) if len(active) else self._last_on) - judged
        self._held, self._end_ns = both[:, judged:], record.end_ns
        peaks = [np.exp(both[:, at : at + ahead].max(axis=1)).tolist() for at in starts]
        return [(record.time_ns(at - held), rise, energy) for at, (rise, energy) in zip(starts, peaks, strict=True)]
