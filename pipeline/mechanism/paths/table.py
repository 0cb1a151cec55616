"""Readings of one event or of many as arrays, and what a path's effects do to them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ....stations.errors import InputError
from ....stations.units import Flags, Floats, Ints
from ...earth.frame import wrap_deg
from ...learned_sources import GAIN, P_OVER_S, SHIFT, SV_OVER_SH, TWIST
from ..readings import PHASES, Reading, fair_weights, green

Column = tuple[str, int]  # a station, and which of its repeats
SLOTS = {"P": 0, "SH": 1, "SN": 1, "SV": 2, "SE": 2, "SVZ": 2}
_LEAST_SIZE = 0.02  # of an event's median size: a size of zero has no logarithm, and noise is seldom less
_MOST_SIZE = 1e6  # likewise: a blunder that is any larger would overflow


def columns_of(readings: Sequence[Reading]) -> list[Column]:
    """By reading."""
    seen: Counter[tuple[str, int]] = Counter()
    columns = []
    for reading in readings:
        place = reading.station, SLOTS[reading.phase]
        columns.append((reading.station, seen[place]))
        seen[place] += 1
    return columns


def log_gains(phases: Ints, effects: Floats) -> Floats:
    """Of each phase's size. Effects are the last axis."""
    is_sv = (phases == PHASES.index("SV")) | (phases == PHASES.index("SVZ"))
    return np.asarray(effects[..., GAIN] + (phases == 0) * effects[..., P_OVER_S] + is_sv * effects[..., SV_OVER_SH])


def shifted_deg(azimuths_deg: Floats, takeoffs_deg: Floats, effects: Floats) -> tuple[Floats, Floats]:
    azimuth, takeoff = np.radians(azimuths_deg), np.radians(takeoffs_deg)
    ray = np.stack([np.sin(takeoff) * np.cos(azimuth), np.sin(takeoff) * np.sin(azimuth), np.cos(takeoff)], axis=-1)
    north, east, down = np.moveaxis(ray + effects[..., SHIFT], -1, 0)
    return np.degrees(np.arctan2(east, north)) % 360, np.degrees(np.arctan2(np.hypot(north, east), down))


def twists_for_deg(phases: Ints, swings_deg: Floats, takeoffs_deg: Floats) -> Floats:
    """Of SH and SV that were read about an azimuth so far clockwise of the ray's at the source.

    S keeps its direction of motion along a steep ray, and turns with a flat one.
    """
    steepness = np.maximum(-np.cos(np.radians(takeoffs_deg)), 0)
    return np.asarray((phases == PHASES.index("SH")) * steepness * wrap_deg(swings_deg))


@dataclass(frozen=True, eq=False)
class Table:
    """Arrays are indexed by slot (P and two components of S), column and event. What was not read has no weight."""

    phases: Ints
    azimuths_deg: Floats
    takeoffs_deg: Floats
    ray_errors_deg: Floats
    signs: Floats  # 0 where there is none
    sign_errors: Floats
    sizes: Floats  # over the event's median, and 0 where there is none
    noises: Floats
    weights: Floats
    twists_deg: Floats  # by column and event: how far clockwise of their names the components of S were read

    @classmethod
    def of(cls, events: Sequence[Sequence[Reading]], columns: Sequence[Column]) -> "Table":
        """Readings of other columns are left out."""
        index = {column: number for number, column in enumerate(columns)}
        values = np.zeros((3, len(columns), len(events), 9)) + np.array([0, 0, 90, 5, 0, 0.5, 0, 0, 0])
        for event, readings in enumerate(events):
            usual = float(np.median([r.amplitude for r in readings if r.amplitude] or [1.0]))
            for r, column, weight in zip(readings, columns_of(readings), fair_weights(readings), strict=True):
                if r.phase not in SLOTS:
                    raise InputError(f"{r.station} has {r.phase}, which relative tensors cannot use. Leave it out.")
                if column in index and r.weight > 0:
                    size = 0.0 if r.amplitude is None else min(max(r.amplitude / usual, _LEAST_SIZE), _MOST_SIZE)
                    ray = PHASES.index(r.phase), r.azimuth_deg, r.takeoff_deg, r.ray_error_deg
                    read = r.polarity or 0, r.sign_error, size, min(r.noise / usual, _MOST_SIZE), weight
                    values[SLOTS[r.phase], index[column], event] = (*ray, *read)
        phases, *others = np.moveaxis(values, -1, 0).copy()
        return cls(phases.astype(int), *others, twists_deg=np.zeros(phases.shape[1:]))  # type: ignore[misc]

    def __len__(self) -> int:
        return int(self.sizes.shape[-1])

    def __getitem__(self, events: Ints | Flags | slice) -> "Table":
        return Table(*(getattr(self, field.name)[..., events] for field in fields(self)))

    @cached_property
    def rows(self) -> Floats:
        """Their product with a tensor, along the last axis, is the radiation."""
        rows = np.zeros((*self.phases.shape, 6))
        for phase in np.unique(self.phases).tolist():
            at = self.phases == phase
            rows[at] = green(PHASES[phase], self.azimuths_deg[at], self.takeoffs_deg[at])
        twists = np.radians(self.twists_deg * self.weights[1:].all(axis=0))[..., None]
        first, second = rows[1:].copy()
        rows[1:] = np.cos(twists) * first + np.sin(twists) * second, np.cos(twists) * second - np.sin(twists) * first
        return rows

    @cached_property
    def has_size(self) -> Flags:
        return self.sizes > 0

    @cached_property
    def data_weights(self) -> Floats:
        """By datum: the sizes of P, of the total S and of SV over SH; then each slot's sign."""
        p, first, second = self.weights * self.has_size
        return np.array([p, np.maximum(first, second), np.minimum(first, second), *(self.weights * (self.signs != 0))])

    def radiation(self, tensors: Floats) -> Floats:
        """Of one tensor for each event; or, if there is one event, of many trials."""
        if len(self) == 1:
            return np.asarray(self.rows[:, :, 0].astype(tensors.dtype) @ tensors.T)
        return np.asarray(np.einsum("scek,ek->sce", self.rows, tensors))

    def without_effects(self, effects: Floats) -> "Table":
        """`effects` are by column, event and effect."""
        gains = np.exp(log_gains(self.phases, effects))
        azimuths_deg, takeoffs_deg = shifted_deg(self.azimuths_deg, self.takeoffs_deg, effects)
        swings_deg = twists_for_deg(self.phases[1], self.azimuths_deg[1] - azimuths_deg[1], takeoffs_deg[1])
        twists_deg = self.twists_deg + swings_deg + np.degrees(effects[..., TWIST])
        turned = replace(self, azimuths_deg=azimuths_deg, takeoffs_deg=takeoffs_deg, twists_deg=twists_deg)
        return replace(turned, sizes=self.sizes / gains, noises=self.noises / gains)


def without_effects(
    readings: Sequence[Reading], columns: Sequence[Column], twists_deg: Floats, effects: Floats
) -> tuple[list[Reading], Floats]:
    """Arrays are by column. The readings are rounded as they are published; they cannot hold the twists."""
    table = replace(Table.of([readings], columns), twists_deg=twists_deg[:, None])
    gains, table = np.exp(log_gains(table.phases, effects[:, None])), table.without_effects(effects[:, None])
    corrected = []
    for r, column in zip(readings, columns_of(readings), strict=True):
        if r.weight > 0 and column in columns:
            at = SLOTS[r.phase], columns.index(column), 0
            azimuth_deg, takeoff_deg = (round(float(each[at]), 2) for each in (table.azimuths_deg, table.takeoffs_deg))
            amplitude, noise = (
                r.amplitude and float(f"{r.amplitude / gains[at]:.4g}"),
                float(f"{r.noise / gains[at]:.4g}"),
            )
            corrected.append(
                replace(r, azimuth_deg=azimuth_deg, takeoff_deg=takeoff_deg, amplitude=amplitude, noise=noise)
            )
    return corrected, table.twists_deg[:, 0]
