"""The mechanism that a mixture of a cluster's empirical Green's tensors gives (Plicka 1995)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...learned_sources import Greens
from ..fit import fit_of_windows
from ..paths.inversion import KnownPaths
from ..posterior import DOUBLE_COUPLE, GENERAL, sample
from ..readings import Reading
from ..result import MIN_STATIONS, Evidence, Mechanism, NoMechanismError, conclude
from ..tensor import UNIT_TENSORS, as_steps, scalar_moment
from .estimate import Estimated
from .mixture import Mixture

_LEAST_SIGN_LOG_ODDS = 7.0  # a judgement, a thousand to one: the opposite of an opening is a closing


def invert_mixture(
    greens: Greens, mixture: Mixture, readings: Sequence[Reading], gap_deg: float, paths: KnownPaths
) -> Mechanism:
    """The event's own `readings` only check it."""
    stations = len(np.unique(greens.stations[mixture.rows]))
    if stations < MIN_STATIONS:
        raise NoMechanismError(f"it shares {stations} stations with its cluster, where it takes {MIN_STATIONS}")
    if mixture.sign_log_odds < _LEAST_SIGN_LOG_ODDS:
        raise NoMechanismError("its waveforms fit the opposite source nearly as well")
    tensors = mixture.shares @ greens.tensors
    moment = scalar_moment(tensors[0])
    doubts, slopes = as_steps(tensors[1:] - tensors[0]) / moment, as_steps(greens.tensors[0]) / moment
    # What no shape explains may be a part of the tensor that the cluster has not shown before.
    spread2 = greens.scatter**2 + paths.model_error**2 + mixture.strangeness / 5
    covariance = doubts.T @ doubts / len(doubts) + slopes.T @ mixture.covariance @ slopes + spread2 * np.eye(6)
    best = as_steps(tensors[0]) / moment
    likelihood = Estimated(best, covariance)
    full, shear, tensor = sample(likelihood, GENERAL), sample(likelihood, DOUBLE_COUPLE), best @ UNIT_TENSORS
    evidence = Evidence(
        tensor=tensor,
        plausible=full.tensors,
        shear_tensors=shear.tensors,
        log_odds_against_shear=full.log_evidence - shear.log_evidence,
        fit=fit_of_windows(readings, len(mixture.rows), tensor),
        gap_deg=gap_deg,
        factor=(1.0, paths.p_s_error_log10),
        factor_sd_log10=paths.p_s_error_log10,
        readings=tuple(readings),
    )
    return replace(conclude(evidence), method="relative")
