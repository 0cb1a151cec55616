"""The double couples that are compatible with ranges of relative amplitude (Pearce 1977, 1980)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....stations.errors import InputError
from ....stations.units import Flags, Floats
from ..readings import Reading, green_rows
from ..tensor import Plane, dyad

_FINEST_STEP_DEG = 2.0  # 1.5 million planes


@dataclass(frozen=True, eq=False)
class Compatible:
    """Each double couple is there twice, once by each of its planes."""

    planes: tuple[Plane, ...]
    share: float  # of all orientations. Pearce's "significance" is 1 less this
    step_deg: float


def _allows(readings: Sequence[Reading], tensors: Floats) -> Flags:
    """Whether the signs are right, and one factor puts all of a station's sizes within their ranges."""
    is_allowed = np.ones(len(tensors), dtype=bool)
    least_factor, most_factor = np.zeros(len(tensors)), np.full(len(tensors), np.inf)
    for reading, row in zip(readings, green_rows(readings), strict=True):
        predicted = tensors @ row
        if reading.polarity:
            is_allowed &= predicted * reading.polarity > 0
        if reading.amplitude is not None:
            size = np.abs(predicted) + 1e-300
            least_factor = np.maximum(least_factor, (reading.amplitude - reading.noise) / size)
            most_factor = np.minimum(most_factor, (reading.amplitude + reading.noise) / size)
    return is_allowed & (least_factor <= most_factor)


def compatible_double_couples(readings: Sequence[Reading], step_deg: float = 5.0) -> Compatible:
    """Every plane on a grid that no reading rules out. A size must lie within `amplitude` plus or minus `noise`."""
    if not _FINEST_STEP_DEG <= step_deg <= 45:
        raise InputError(f"step_deg is {step_deg:g}. It must lie between {_FINEST_STEP_DEG:g} and 45.")
    # The middles of the cells, so that no plane is exactly upright, level or nodal.
    axes_deg = (np.arange(low + step_deg / 2, high, step_deg) for low, high in ((0, 360), (0, 90), (-180, 180)))
    grid_deg = np.array([angles.ravel() for angles in np.meshgrid(*axes_deg, indexing="ij")])
    strike, dip, rake = np.radians(grid_deg)
    normal = np.column_stack([-np.sin(dip) * np.sin(strike), np.sin(dip) * np.cos(strike), -np.cos(dip)])
    along = np.column_stack([np.cos(strike), np.sin(strike), 0 * strike])
    tensors = 2 * dyad(normal, np.cos(rake)[:, None] * along + np.sin(rake)[:, None] * np.cross(normal, along))
    left = np.arange(len(tensors))
    for station in {reading.station for reading in readings}:
        left = left[_allows([r for r in readings if r.station == station and r.weight > 0], tensors[left])]
    planes = tuple(Plane(*angles) for angles in grid_deg[:, left].T.tolist())
    return Compatible(planes, float(np.sin(dip[left]).sum() / np.sin(dip).sum()), step_deg)
