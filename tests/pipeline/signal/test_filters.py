"""The joined filter sections against scipy's second-order ones."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from focald.pipeline.signal.filters import band_pass, filtered


@pytest.mark.parametrize("rate_hz", [40, 100, 500, 2000, 10_000])
@pytest.mark.parametrize(
    ("band_hz", "orders"), [((2, 10), (4, 2)), ((1, 6), (2, 3)), ((0.1, 16), (2, 3)), ((3, 9), (3, 1))]
)
def test_joining_sections_loses_no_precision_under_a_large_drift(rate_hz, band_hz, orders):
    samples = np.random.default_rng(0).normal(0, 1, 10 * rate_hz) + np.linspace(0, 1e5, 10 * rate_hz)
    high = butter(orders[0], band_hz[0], "highpass", fs=rate_hz, output="sos")
    low = butter(orders[1], band_hz[1], fs=rate_hz, output="sos")
    error = filtered(band_pass(band_hz, rate_hz, orders), samples) - sosfilt(np.vstack([high, low]), samples)
    assert np.abs(error).max() < 0.01
