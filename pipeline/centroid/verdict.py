"""Whether a waveform solution has earned its place beside the other methods'."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...stations.units import Floats
from ..mechanism.posterior import GENERAL, Family
from ..mechanism.readings import Reading, green_rows
from ..mechanism.resolution import gap_at_deg
from ..mechanism.result import Mechanism
from ..mechanism.tensor import UNIT_TENSORS, angle_deg
from ..mechanism.waveforms.doubt import Estimate, mechanism_from
from .search import Centroid

Role = Literal["joined", "alone", "aside"]

# All are judgements. With its shifts, a wrong tensor explains up to 0.4 of real left-out records.
_LEAST_REDUCTION = 0.55  # at left-out stations
_VOLUME_REDUCTION = 0.7  # to call a volume change alone: poorer fits there lean toward opening
_CLEARLY_BETTER = 0.05  # in that reduction, than another method's tensor
_LEAST_SIGN_LOG_ODDS = 7.0  # a thousand to one against the opposite source, half a cycle away
_MORE_WRONG_SIGNS = 0.15  # the share that it may contradict beyond those that the first swings' own tensor does
_NEAR_NODE = 0.2  # of the peak radiation: what an error of ten degrees in a ray makes
_USUAL_WRONG_SIGNS = 0.2  # which stands for that where there is no such tensor


@dataclass(frozen=True, eq=False)
class LongWaves:
    centroid: Centroid
    role: Role
    others_reduction: float | None  # what the best other method's tensor explains of the same records


def _contradicted_share(readings: Sequence[Reading], tensor: Floats) -> float:
    """Of the signs. One near a node contradicts nothing."""
    signed = [reading for reading in readings if reading.polarity]
    agreements = green_rows(signed) @ tensor * [reading.polarity for reading in signed]
    return float(np.sum(agreements < -_NEAR_NODE) / max(len(signed), 1))


def _is_earned(centroid: Centroid, readings: Sequence[Reading], own: Mechanism | None) -> bool:
    trials = centroid.trials
    wrong_share = _contradicted_share(readings, trials.estimate.best @ UNIT_TENSORS)
    allowed_share = _MORE_WRONG_SIGNS + (_contradicted_share(readings, own.tensor) if own else _USUAL_WRONG_SIGNS)
    is_sign_sure = trials.best.sign_log_odds >= _LEAST_SIGN_LOG_ODDS
    return trials.left_out_reduction >= _LEAST_REDUCTION and is_sign_sure and wrong_share <= allowed_share


def alone(
    centroid: Centroid, readings: Sequence[Reading], family: Family = GENERAL, is_doubted: bool = False
) -> Mechanism:
    """Constrained by the signs of P. One that is doubted has grade D and no source type."""
    gap_deg = gap_at_deg(centroid.observed.bank.network, centroid.observed.stations, centroid.xyz_km)
    found = mechanism_from(centroid.trials.estimate, readings, centroid.trials.windows, gap_deg, family)
    if is_doubted:
        return replace(found, quality="D", source_type="unresolved")
    return found


def _with_volume_backed(found: Mechanism, centroid: Centroid, own: Mechanism | None) -> Mechanism:
    """A volume change needs a good fit, or the same call by another method."""
    is_backed = centroid.trials.left_out_reduction >= _VOLUME_REDUCTION or (
        own and own.source_type == found.source_type
    )
    if found.source_type in ("opening", "closing") and not is_backed:
        return replace(found, source_type="unresolved")
    return found


def _joined(centroid: Centroid, own: Mechanism) -> Mechanism:
    estimate = centroid.trials.estimate.joined(Estimate.of(own))
    found = mechanism_from(estimate, own.readings, centroid.trials.windows, own.gap_deg, are_signs_used=False)
    fit = replace(found.fit, misfit_stations=own.fit.misfit_stations)
    return replace(found, fit=fit, p_s_factor=own.p_s_factor, p_s_factor_error_log10=own.p_s_factor_error_log10)


def judge(centroid: Centroid, signs: Sequence[Reading], own: Mechanism | None) -> tuple[LongWaves, Mechanism]:
    """`own` is the best that the other methods gave."""
    trials = centroid.trials
    others_reduction = trials.reduction_by(own.tensor) if own else None
    is_earned = _is_earned(centroid, signs, own) and centroid.history.is_one_mechanism
    if is_earned and own and own.quality != "D":
        apart_deg = angle_deg(trials.estimate.best @ UNIT_TENSORS, own.tensor)
        if apart_deg <= math.hypot(own.uncertainty_deg, trials.estimate.bound_deg):
            return LongWaves(centroid, "joined", others_reduction), _joined(centroid, own)
    margin = _CLEARLY_BETTER if own and own.quality != "D" else 0.0
    if is_earned and trials.left_out_reduction > (others_reduction or 0) + margin:
        return LongWaves(centroid, "alone", others_reduction), _with_volume_backed(
            alone(centroid, signs), centroid, own
        )
    return LongWaves(centroid, "aside", others_reduction), alone(centroid, signs, is_doubted=True)
