"""Causal Butterworth band-passes. A zero-phase filter would put false swings before an onset."""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from typing import Any

import numpy as np
import scipy

from ...stations.units import Floats

Band = tuple[float, float]
Stage = tuple[Floats, Floats]  # numerator and denominator

# Rounding errors grow as one over a denominator's sum, which is small when a corner lies far below the rate.
# At this sum, a double's 1e-16 grows to about 1e-9: less than a 24-bit digitiser resolves.
_LEAST_SUM = 1e-7


@cache
def _lfilter() -> Callable[..., Any]:
    """The kernel of SciPy's `lfilter`, which takes the same arguments, or else that function itself.

    On one record its checks cost more than the kernel, and importing all of `scipy.signal` costs each worker a second.
    """
    spec = PathFinder.find_spec("scipy.signal._sigtools", [f"{folder}/signal" for folder in scipy.__path__])
    kernel: Callable[..., Any] | None = getattr(spec and module_from_spec(spec), "_linear_filter", None)
    return kernel or import_module("scipy.signal").lfilter


def _sections(order: int, corner_hz: float, kind: str, rate_hz: float) -> list[Stage]:
    """By the bilinear transform, the most damped first. SciPy's design takes longer than filtering a window."""
    if not 0 < corner_hz < rate_hz / 2:
        raise ValueError(f"a filter's corner of {corner_hz:g} Hz does not suit {rate_hz:g} samples a second")
    warped = math.tan(math.pi * corner_hz / rate_hz)
    gain, sign = (warped, 1) if kind == "lowpass" else (1, -1)
    sections = [(gain * np.array([1, sign]), np.array([1 + warped, warped - 1]))] if order % 2 else []
    for pair in reversed(range(order // 2)):
        ends, damping = 1 + warped**2, 2 * warped * math.sin(math.pi * (pair + 0.5) / order)
        denominator = np.array([ends + damping, 2 * (warped**2 - 1), ends - damping])
        sections.append((gain**2 * np.array([1, 2 * sign, 1]), denominator))
    return [(numerator / denominator[0], denominator / denominator[0]) for numerator, denominator in sections]


@lru_cache(maxsize=1024)
def band_pass(band_hz: Band, rate_hz: float, orders: tuple[int, int]) -> tuple[Stage, ...]:
    """Second-order sections, joined as far as is exact enough: on short traces each call costs more than its work."""
    stages: list[Stage] = []
    for order, corner_hz, kind in zip(orders, band_hz, ("highpass", "lowpass"), strict=True):
        for numerator, denominator in _sections(order, corner_hz, kind, rate_hz):
            if stages and stages[-1][1].sum() * denominator.sum() > _LEAST_SUM:
                before = stages.pop()
                numerator, denominator = np.convolve(before[0], numerator), np.convolve(before[1], denominator)
            stages.append((numerator, denominator))
    return tuple(stages)


def filtered(stages: tuple[Stage, ...], samples: Floats) -> Floats:
    """Each row, from rest."""
    for stage in stages:
        samples = _lfilter()(*stage, samples, -1)
    return samples


def state_size(stages: tuple[Stage, ...]) -> int:
    return sum(len(denominator) - 1 for _, denominator in stages)


def resumed(stages: tuple[Stage, ...], samples: Floats, states: Floats) -> Floats:
    """Each row, from its row of `states`, which is brought up to date. Zeros are the state of rest."""
    first = 0
    for numerator, denominator in stages:
        stop = first + len(denominator) - 1
        samples, states[:, first:stop] = _lfilter()(numerator, denominator, samples, -1, states[:, first:stop])
        first = stop
    return samples
