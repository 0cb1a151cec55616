"""From readings to a mechanism, with its uncertainty, source type and grade."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ...stations.errors import FocaldError
from ...stations.units import Floats
from .best import best_tensor, centre, trust
from .fit import Fit, assess_fit, coverage_gap_deg
from .likelihood import USUAL_PATH_ERROR, Likelihood
from .posterior import DEVIATORIC, DOUBLE_COUPLE, GENERAL, Posterior, sample, with_model_error
from .readings import Reading
from .tensor import Plane, angle_deg, epsilon_k, from_plane, kagan_deg, nodal_planes

SourceType = Literal["shear", "opening", "closing", "clvd", "unresolved"]
Quality = Literal["A", "B", "C", "D"]

KNOWN_FACTOR_SD_LOG10 = 0.1
UNKNOWN_FACTOR_SD_LOG10 = 0.5
MIN_STATIONS = 5
MIN_DATA = 6
MIN_SIGNS = 3
_LEAST_K = 0.02  # a volume change must exceed this, and more where the P/S factor is unknown
_MIN_RATIOS = 4
_RIVAL_DEG = 35.0
_RIVAL_PROBABILITY = 0.1
# Grade, and its limits on the uncertainty, the gap in coverage and the share of signs that misfit.
_GRADES: tuple[tuple[Quality, float, float, float], ...] = (
    ("A", 15, 50, 0.15),
    ("B", 25, 65, 0.25),
    ("C", 45, 80, 0.35),
)


class NoMechanismError(FocaldError):
    """The readings are too few for a mechanism. The message says what is lacking."""


@dataclass(frozen=True)
class DoubleCouple:
    plane: Plane
    auxiliary_plane: Plane
    probability: float  # that a shear source lies within 35 degrees (Kagan) of this one


@dataclass(frozen=True, eq=False)
class Mechanism:
    tensor: Floats  # scalar moment 1
    k: float
    epsilon: float
    k_range: tuple[float, float]
    epsilon_range: tuple[float, float]
    uncertainty_deg: float
    source_type: SourceType
    quality: Quality
    double_couple: DoubleCouple
    rivals: tuple[DoubleCouple, ...]
    double_couple_uncertainty_deg: float
    shear_probability: float
    p_s_factor: float
    p_s_factor_error_log10: float
    gap_deg: float
    fit: Fit
    samples: Floats  # tensors drawn from the posterior
    readings: tuple[Reading, ...]


def _likelihood(
    readings: Sequence[Reading], factor_sd_log10: float, least_signs: int, path_error: float = USUAL_PATH_ERROR
) -> Likelihood:
    ordered = sorted(readings, key=lambda r: (r.station, r.phase, r.takeoff_deg, r.polarity or 0, r.amplitude or 0))
    likelihood = Likelihood(tuple(ordered), factor_sd_log10, path_error)
    stations = len({reading.station for reading in likelihood.used})
    signs, ratios = len(likelihood.signed), len(likelihood.ratios)
    if stations < MIN_STATIONS or signs < least_signs or signs + ratios < MIN_DATA:
        raise NoMechanismError(
            f"too few readings: {signs} polarities and {ratios} ratios from {stations} stations, where it takes "
            f"{MIN_DATA} from {MIN_STATIONS} stations" + (f", {least_signs} of them polarities" if least_signs else "")
        )
    return likelihood


def _double_couples(shear: Posterior) -> list[DoubleCouple]:
    """The most probable pure shear source, then its rivals."""
    found: list[DoubleCouple] = []
    left = shear.tensors[::2]
    count = len(left)
    while len(left) >= _RIVAL_PROBABILITY * count:
        planes = nodal_planes(centre(left))
        near = kagan_deg(left, from_plane(planes[0])) < _RIVAL_DEG
        if found and near.sum() < _RIVAL_PROBABILITY * count:
            break
        found.append(DoubleCouple(*planes, float(near.sum() / count)))
        left = left[~near]
    return found


def _source_type(
    epsilons: Floats, ks: Floats, shear_probability: float, quality: Quality, fit: Fit, least_k: float
) -> SourceType:
    """A claim beyond shear needs both odds against shear and a sign that is all but certain.

    Signs alone must give overwhelming odds: a wrong model moves many rays together, which mimics a volume change.
    """
    k_low, k_high = np.percentile(ks, [5, 95])
    if quality == "D":
        return "unresolved"
    if shear_probability < (1e-4 if fit.ratios < _MIN_RATIOS else 1e-3 if quality == "C" else 0.15):
        if np.mean(ks > least_k) > 0.98:
            return "opening"
        if np.mean(ks < -least_k) > 0.98:
            return "closing"
        if max(np.mean(epsilons > 0.1), np.mean(epsilons < -0.1)) > 0.95 and max(-k_low, k_high) < 0.2:
            return "clvd"
    return "shear" if shear_probability > 0.6 and max(-k_low, k_high) < 0.25 else "unresolved"


def _grade(uncertainty_deg: float, gap_deg: float, fit: Fit) -> Quality:
    for grade, most_deg, widest_deg, worst_share in _GRADES:
        if uncertainty_deg <= most_deg and gap_deg <= widest_deg and fit.polarity_misfit <= worst_share:
            return grade
    return "D"


def best_grade_for(gap_deg: float, stations: int) -> Quality:
    return next(
        (grade for grade, _, widest_deg, _ in _GRADES if gap_deg <= widest_deg and stations >= MIN_STATIONS), "D"
    )


def _range(values: Floats, best: float) -> tuple[float, float]:
    low, high = np.percentile(values, [5, 95])
    return min(float(low), best), max(float(high), best)


def invert(
    readings: Sequence[Reading],
    *,
    factor_sd_log10: float = KNOWN_FACTOR_SD_LOG10,
    path_error: float = USUAL_PATH_ERROR,
    deviatoric: bool = False,
) -> Mechanism:
    """The moment tensor that fits one event's readings. The same readings, in any order, give the same result.

    `factor_sd_log10` is the doubt about a factor common to all P/S ratios, and `path_error` the expected scatter
    of the natural log of a ratio. Raises `NoMechanismError`.
    """
    likelihood = _likelihood(readings, factor_sd_log10, MIN_SIGNS, path_error)
    full, shear = sample(likelihood, DEVIATORIC if deviatoric else GENERAL), sample(likelihood, DOUBLE_COUPLE)
    trusted = trust(likelihood, full)
    tensor = best_tensor(likelihood, full, trusted, deviatoric)
    epsilon, k = (float(value) for value in epsilon_k(tensor))
    plausible = full.tensors if deviatoric else with_model_error(likelihood, full)
    epsilons, ks = epsilon_k(plausible)
    uncertainty_deg = float(np.percentile(angle_deg(plausible, tensor), 90))
    shear_probability = float(1 / (1 + np.exp(min(full.log_evidence - shear.log_evidence, 50))))
    nuisances = np.median(full.nuisances, axis=0, keepdims=True)
    fit = assess_fit(likelihood, tensor, trusted)
    gap_deg = coverage_gap_deg(likelihood)
    quality = _grade(uncertainty_deg, gap_deg, fit)
    best, *rivals = _double_couples(shear)
    return Mechanism(
        tensor=tensor,
        k=k,
        epsilon=epsilon,
        k_range=_range(ks, k),
        epsilon_range=_range(epsilons, epsilon),
        uncertainty_deg=uncertainty_deg,
        source_type=_source_type(epsilons, ks, shear_probability, quality, fit, _LEAST_K + factor_sd_log10 / 10),
        quality=quality,
        double_couple=best,
        rivals=tuple(rivals),
        double_couple_uncertainty_deg=float(np.percentile(kagan_deg(shear.tensors[::2], from_plane(best.plane)), 90)),
        shear_probability=shear_probability,
        p_s_factor=float(likelihood.factor(nuisances)[0, 0]),
        p_s_factor_error_log10=factor_sd_log10 * float(full.nuisances[:, 0].std()),
        gap_deg=gap_deg,
        fit=fit,
        samples=plausible[:: len(plausible) // 300],
        readings=tuple(likelihood.readings),
    )


def double_couples(
    readings: Sequence[Reading], *, factor_sd_log10: float = KNOWN_FACTOR_SD_LOG10
) -> list[DoubleCouple]:
    """The best pure shear source and its rivals. Ratios alone will do, as in Kisslinger et al. (1981).

    With no polarity, each solution has a rival with the opposite slip.
    """
    return _double_couples(sample(_likelihood(readings, factor_sd_log10, 0), DOUBLE_COUPLE))


def stability(readings: Sequence[Reading], **options: Any) -> dict[str, float | None]:
    """The angle by which the tensor moves when each station is dropped; None if too few readings are then left.

    The options are those of `invert`.
    """

    def without(station: str | None) -> Floats:
        kept = [reading for reading in readings if reading.station != station]
        return invert(kept, **options).tensor

    whole = without(None)
    moves: dict[str, float | None] = dict.fromkeys(sorted({reading.station for reading in readings}))
    for station in moves:
        with contextlib.suppress(NoMechanismError):
            moves[station] = float(angle_deg(without(station), whole))
    return moves
