"""Do the stated bounds hold? Inverts seeded random sources with noise, wrong signs and wrong rays.

    python benchmarks/mechanism_coverage.py [COUNT]

This tests the inversion's statistics on made-up readings. It says nothing of how well waveforms are read.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from focald.pipeline.mechanism.inversion import invert
from focald.pipeline.mechanism.readings import Reading, green
from focald.pipeline.mechanism.tensor import TRACE, angle_deg, dyad, epsilon_k, normalised

KINDS = ("shear", "opening", "shear", "closing", "shear", "general")
WRONG_SIGNS = 0.05


def random_source(random, kind):
    t, p, _ = np.linalg.qr(random.standard_normal((3, 3)))[0].T
    shear, crack = dyad(t, t) - dyad(p, p), random.uniform(0.2, 1.0)
    if kind == "opening":
        return normalised(shear + crack * (TRACE + 2 * dyad(t, t)))
    if kind == "closing":
        return normalised(shear - crack * (TRACE + 2 * dyad(p, p)))
    return normalised(shear if kind == "shear" else random.standard_normal(6))


def random_readings(random, tensor):
    """The errors vary from one event to the next, and the inversion is told none of them."""
    ray_error, path_error, noise = (
        np.radians(random.uniform(2, 8)),
        random.uniform(0.1, 0.3),
        random.uniform(0.01, 0.06),
    )
    factor = 10 ** random.normal(0, 0.1)
    readings = []
    for station in range(random.integers(8, 31)):
        azimuth, takeoff = random.uniform(0, 2 * np.pi), np.arccos(random.uniform(-1, 0.3))
        ray = np.array([np.sin(takeoff) * np.cos(azimuth), np.sin(takeoff) * np.sin(azimuth), np.cos(takeoff)])
        north, east, down = ray + ray_error * random.standard_normal(3)
        true_angles = np.degrees([np.arctan2(east, north), np.arctan2(np.hypot(north, east), down)])
        gain = random.lognormal(0, 1)
        for phase in ("P", "SH") if random.random() < 0.8 else ("P",):
            seen = green(phase, *true_angles) @ tensor * random.lognormal(0, path_error) + random.normal(0, noise)
            polarity = int(np.sign(seen)) * (-1 if random.random() < WRONG_SIGNS else 1)
            size = abs(seen) * gain * (factor if phase == "P" else 1)
            readings.append(Reading(f"S{station}", phase, np.degrees(azimuth), np.degrees(takeoff), polarity, size))
    return readings


def trial(seed):
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    tensor = random_source(random, kind)
    found = invert(random_readings(random, tensor))
    error_deg = float(angle_deg(found.tensor, tensor))
    holds_k = found.k_range[0] <= epsilon_k(tensor)[1] <= found.k_range[1]
    return kind, found.source_type, found.quality, error_deg, error_deg <= found.uncertainty_deg, holds_k


def summarise(trials):
    kinds, calls, grades, errors, holds_tensor, holds_k = map(np.array, zip(*trials, strict=True))
    shear, cracks = kinds == "shear", np.isin(kinds, ("opening", "closing"))
    return {
        "tensor within its 90 % bound": holds_tensor.mean(),
        "k within its 90 % range": holds_k.mean(),
        "shear called opening or closing": np.isin(calls[shear], ("opening", "closing")).mean(),
        "shear called shear": (calls[shear] == "shear").mean(),
        "cracks called right": (calls == kinds)[cracks].mean(),
        "cracks called shear": (calls[cracks] == "shear").mean(),
        "median error, degrees": np.median(errors),
        "median error of grades A and B, degrees": np.median(errors[np.isin(grades, ("A", "B"))]),
    }


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        figures = summarise(list(pool.map(trial, range(int(sys.argv[1]) if sys.argv[1:] else 600))))
    for name, value in figures.items():
        print(f"{name:42}{value:.3f}")
    held = all(0.85 <= value <= 0.97 for name, value in figures.items() if "within" in name)
    sys.exit(0 if held and figures["shear called opening or closing"] <= 0.05 else 1)
