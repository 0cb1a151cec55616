"""The waveform inversions, for records and Green's functions that the caller has made ready."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ....stations.errors import InputError
from ....stations.units import Floats
from ...earth.wavefield.integration import Shaping, greens_functions
from ...earth.wavefield.layers import Layers
from ..greens.alignment import Shifts, shifted_windows
from ..posterior import DEVIATORIC, DOUBLE_COUPLE, GENERAL
from ..readings import Reading
from ..result import Mechanism, NoMechanismError
from ..tensor import UNIT_TENSORS
from .doubt import Trials, mechanism_from
from .history import SourceHistory, delayed, fit_history
from .linear import Rows, as_recorded, solve

Source = Literal["full", "deviatoric", "double_couple"]
FAMILIES = {"full": GENERAL, "deviatoric": DEVIATORIC, "double_couple": DOUBLE_COUPLE}
_LEAST_STATIONS = 3  # so that two are left when one is withheld
_SHIFTS_IN_STEP = 2  # a judgement, for records with five or more samples to a cycle
_BOUND_ERRORS = 2.0  # a shift's bound, in standard deviations of its prior


@dataclass(frozen=True, eq=False)
class WaveformSolution:
    mechanism: Mechanism
    moment_nm: float
    variance_reduction: float  # with each trace weighted as in the fit
    left_out_reduction: float  # where each station is predicted from the others
    singular_values: Floats  # over the largest
    unresolved: Floats  # the tensors whose singular values are under a tenth of the largest
    shifts_s: Floats  # by station. Positive where the record is late
    set_aside: tuple[tuple[int, str], ...]  # the station's number, with "ZR" or "T"


@dataclass(frozen=True, eq=False)
class SourceSearch:
    hypocentre_km: Floats
    weight: float  # of the second model
    probabilities: Floats  # by hypocentre and weight
    history: SourceHistory
    solution: WaveformSolution  # its uncertainty takes in every hypocentre and model that fits


def _in_rows(traces: Floats) -> Floats:
    """From station, Z, R and T, and time as the last axes; to row, side and time."""
    with_nothing = np.concatenate([traces, 0 * traces[..., :1, :]], axis=-2)
    return with_nothing.reshape(*traces.shape[:-3], -1, 2, traces.shape[-1])


def _rows(observed: ArrayLike, greens: ArrayLike, step_s: float, most_shift_s: float) -> Rows:
    """A trace that holds NaN, or only zeros, is left out."""
    traces, functions = np.asarray(observed, dtype=float), np.asarray(greens, dtype=float)
    if traces.ndim != 3 or functions.shape != (len(traces), 3, 6, traces.shape[-1]) or traces.shape[1] != 3:
        raise InputError(
            f"The records have the shape {traces.shape} and the Green's functions {functions.shape}. "
            "Give (stations, 3, samples) and (stations, 3, 6, samples)."
        )
    if not step_s > 0 or not most_shift_s >= 0 or not np.isfinite(functions).all():
        raise InputError("Give a step above 0, a shift of 0 or more, and Green's functions that are finite.")
    is_given = (np.isfinite(traces).all(axis=-1) & traces.any(axis=-1))[..., None]
    if is_given.any(axis=1).sum() < _LEAST_STATIONS:
        raise NoMechanismError(f"too few stations have a record, where it takes {_LEAST_STATIONS}")
    by_row = _in_rows(np.where(is_given, traces, 0))
    shapes = _in_rows(np.tensordot(UNIT_TENSORS, functions, axes=(1, 2)) * is_given)
    most = int(most_shift_s / step_s * _SHIFTS_IN_STEP)
    shifts = np.arange(-most, most + 1) / _SHIFTS_IN_STEP
    offsets = shifts[:, None] + np.arange(traces.shape[-1])
    error_s = (most_shift_s or step_s) / _BOUND_ERRORS
    return Rows(
        samples=np.stack([shifted_windows(row, 0, offsets) for row in by_row], axis=1),
        shapes=shapes,
        noises2=np.zeros(len(by_row)),
        stations=np.arange(len(by_row)) // 2,
        is_p=np.zeros(len(by_row), dtype=bool),
        shifts=Shifts(step_s * shifts, error_s, error_s, np.eye(len(traces)).repeat(2, axis=0).repeat(2, axis=1)),
    )


def _solution(trials: Trials, source: Source, readings: Sequence[Reading]) -> WaveformSolution:
    if source not in FAMILIES:
        raise InputError(f"source is {source!r}. Use one of {', '.join(FAMILIES)}.")
    mechanism = mechanism_from(trials.estimate, readings, trials.windows, 0.0, FAMILIES[source])
    solved = trials.best.restricted(mechanism.tensor)
    aside = np.flatnonzero(solved.weights == 0).tolist()
    return WaveformSolution(
        mechanism=mechanism,
        moment_nm=float(np.linalg.norm(solved.unknowns)),
        variance_reduction=solved.variance_reduction,
        left_out_reduction=trials.left_out_reduction,
        singular_values=trials.singular[0],
        unresolved=trials.unresolved,
        shifts_s=solved.shifts_s[::2],
        set_aside=tuple((row // 2, ("ZR", "T")[row % 2]) for row in aside),
    )


def invert_waveforms(
    observed: ArrayLike,
    greens: ArrayLike,
    step_s: float,
    *,
    source: Source = "full",
    most_shift_s: float = 0.0,
    readings: Sequence[Reading] = (),
) -> WaveformSolution:
    """The linear inversion of Stump & Johnson (1977).

    `observed` is by station; Z, R and T; and time. `greens` is as `greens_functions` gives it, filtered alike. A trace
    that holds NaN is left out. The signs among `readings` constrain the tensor.
    """
    return _solution(Trials([solve(_rows(observed, greens, step_s, most_shift_s))], np.zeros(1)), source, readings)


def _history(rows: Rows, step_s: float, duration_s: float) -> SourceHistory:
    if not step_s <= duration_s <= step_s * rows.shapes.shape[-1] / 2:
        raise InputError(f"duration_s is {duration_s:g}. It must lie between one step and half of the records' length.")
    return fit_history(as_recorded(rows), step_s, np.arange(round(duration_s / step_s) + 1))


def invert_history(observed: ArrayLike, greens: ArrayLike, step_s: float, duration_s: float) -> SourceHistory:
    """Six moment-rate functions from the origin time on, and the one tensor and time function that are nearest.

    The arguments are those of `invert_waveforms`.
    """
    return _history(_rows(observed, greens, step_s, 0.0), step_s, duration_s)


def search_source(
    observed: ArrayLike,
    stations_km: ArrayLike,
    step_s: float,
    duration_s: float,
    models: tuple[Layers, Layers],
    hypocentres_km: ArrayLike,
    weights: Sequence[float] = (0.0, 0.5, 1.0),
    *,
    shaping: Shaping | None = None,
) -> SourceSearch:
    """The hypocentre, and the weight between two models, that fit best (Sileny, Panza & Campus 1992).

    `observed` is by station; up, north and east; and time from the origin. Stations are at km north and east, on
    the surface; hypocentres at km north, east and down. `shaping` is the filter that the records went through.
    """
    traces, sites_km, places_km = (np.asarray(each, dtype=float) for each in (observed, stations_km, hypocentres_km))
    if traces.shape[:-1] != (len(sites_km), 3) or sites_km.shape[1:] != (2,) or places_km.shape[1:] != (3,):
        raise InputError(
            "Give records as (stations, 3, samples), stations as (stations, 2), and hypocentres as (n, 3)."
        )
    if not len(weights) or not 0 <= min(weights) <= max(weights) <= 1:
        raise InputError("Give one weight or more, each from 0 to 1.")
    tried, histories, solutions = list(itertools.product(places_km, weights)), [], []
    for place_km, weight in tried:
        north_km, east_km = (sites_km - place_km[:2]).T
        azimuths = np.arctan2(east_km, north_km)
        layers, distances_km = models[0].towards(models[1], weight), np.hypot(north_km, east_km)
        greens = greens_functions(
            layers, place_km[2], distances_km, np.degrees(azimuths), step_s, traces.shape[-1], shaping=shaping
        )
        up, north, east = traces.transpose(1, 0, 2)
        cos, sin = np.cos(azimuths)[:, None], np.sin(azimuths)[:, None]
        rows = _rows(np.stack([up, cos * north + sin * east, cos * east - sin * north], axis=1), greens, step_s, 0.0)
        histories.append(_history(rows, step_s, duration_s))
        shares = histories[-1].time_function
        drawn_out = np.tensordot(shares, delayed(rows.shapes, np.arange(len(shares))), axes=1)
        solutions.append(solve(replace(rows, shapes=drawn_out)))
    trials = Trials(solutions, np.zeros(len(tried)))
    probabilities = trials.probabilities.reshape(len(places_km), len(weights))
    place_km, weight = tried[trials.chosen]
    return SourceSearch(place_km, weight, probabilities, histories[trials.chosen], _solution(trials, "full", ()))
