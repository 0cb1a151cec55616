"""How far a waveform solution may be from the truth, and the mechanism that follows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....stations.units import Floats
from ..best import centre
from ..fit import fit_of_windows
from ..greens.estimate import Estimated
from ..likelihood import Likelihood
from ..posterior import DOUBLE_COUPLE, GENERAL, Family, Judge, sample
from ..readings import Reading
from ..result import Evidence, Mechanism, conclude
from ..tensor import TRACE, UNIT_TENSORS, as_steps, normalised
from .linear import Solved, damped, left_out_reduction

# All are judgements, set so that the 90 % bounds hold on the cases of docs/validation.md.
MODEL_DATA = 60.0  # the misfit of a wrong model counts as so many independent numbers, however many stations see it
_TRIAL_DATA = 24.0  # likewise between trial depths or models, which it tells apart less well
_LEAST_ERROR = 0.01  # in radians, in each direction
_VOLUME_ERROR = 1.0  # times the square of what left-out stations leave: a wrong model shows first as a volume change
_FACTOR_SD_LOG10 = 0.3  # it sets the least k that is called a volume change, as where Q is only guessed
_UNRESOLVED = 0.1  # of the largest singular value: an error of a tenth in the data is then as large as the tensor

_NINETY_PERCENT = 1.5  # times the rms angle: between 1.36 for five like errors and 1.64 for one
_VOLUME = as_steps(normalised(TRACE))


@dataclass(frozen=True, eq=False)
class Estimate:
    """A tensor's direction along `UNIT_TENSORS`, and its covariance."""

    best: Floats
    covariance: Floats

    @classmethod
    def of(cls, mechanism: Mechanism) -> "Estimate":
        offsets = as_steps(mechanism.samples - mechanism.tensor)
        return cls(as_steps(mechanism.tensor), offsets.T @ offsets / len(offsets))

    @property
    def bound_deg(self) -> float:
        """About the angle that holds 90 % of the tensors."""
        across2 = np.trace(self.covariance) - self.best @ self.covariance @ self.best
        return float(np.degrees(_NINETY_PERCENT * np.sqrt(across2)))

    def _precision(self) -> Floats:
        """It says nothing of the size."""
        along = np.outer(self.best, self.best)
        across = np.eye(6) - along
        return np.asarray(np.linalg.inv(across @ self.covariance @ across + along) - along)

    def joined(self, other: "Estimate") -> "Estimate":
        values, directions = np.linalg.eigh(self._precision() + other._precision())
        best = directions[:, 0] * np.sign(directions[:, 0] @ self.best)
        return Estimate(best, directions[:, 1:] / values[1:] @ directions[:, 1:].T)


@dataclass(frozen=True, eq=False)
class Trials:
    """One set of records, solved for each of several hypocentres or models."""

    solutions: Sequence[Solved]
    log_priors: Floats

    @cached_property
    def probabilities(self) -> Floats:
        misfits = np.array([max(1 - solved.variance_reduction, 1e-6) for solved in self.solutions])
        logs = self.log_priors - _TRIAL_DATA / 2 * np.log(misfits)
        weights = np.exp(logs - logs.max())
        return np.asarray(weights / weights.sum())

    @property
    def chosen(self) -> int:
        return int(self.probabilities.argmax())

    @property
    def best(self) -> Solved:
        return self.solutions[self.chosen]

    @property
    def windows(self) -> int:
        return int(np.count_nonzero(self.best.weights))

    @property
    def moment_nm(self) -> float:
        return float(np.linalg.norm(self.best.unknowns))

    @cached_property
    def _left_out(self) -> Floats:
        return self.best.without_each_station()

    @cached_property
    def left_out_reduction(self) -> float:
        return left_out_reduction(self.best, self._left_out)

    def reduction_by(self, tensor: Floats) -> float:
        """The same figure for another method's tensor."""
        return left_out_reduction(self.best, np.tile(as_steps(tensor), (len(self._left_out), 1)))

    @cached_property
    def singular(self) -> tuple[Floats, Floats]:
        """The singular values of the weighted Green's functions over the largest, and each one's tensor."""
        squares, directions = np.linalg.eigh(self.best.normal)
        return np.sqrt(np.maximum(squares[::-1], 0) / squares[-1]), directions.T[::-1] @ UNIT_TENSORS

    @property
    def unresolved(self) -> Floats:
        values, tensors = self.singular
        return np.asarray(tensors[values < _UNRESOLVED])

    @cached_property
    def estimate(self) -> Estimate:
        solved, best = self.best, _unit(self.best.unknowns)
        moves = _unit(self._left_out) - best
        from_stations = moves.T @ moves  # the jackknife's
        misfit = float(solved.weights @ solved.misfits)
        from_model = np.linalg.inv(damped(solved.normal)) * misfit / MODEL_DATA / self.moment_nm**2
        moves = _unit(np.array([each.unknowns for each in self.solutions])) - best
        from_trials = moves.T * self.probabilities @ moves
        from_volume = np.outer(_VOLUME, _VOLUME) * (_VOLUME_ERROR * (1 - self.left_out_reduction) ** 2) ** 2
        return Estimate(best, from_stations + from_model + from_trials + from_volume + _LEAST_ERROR**2 * np.eye(6))


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300))


@dataclass(frozen=True, eq=False)
class _WithSigns:
    estimated: Estimated
    signs: Likelihood
    nuisances: int = Likelihood.nuisances

    @property
    def turn(self) -> Floats:
        return self.estimated.turn

    def log_of(self, tensors: Floats, nuisances: Floats) -> Floats:
        return self.estimated.log_of(tensors, nuisances) + self.signs.log_of(tensors, nuisances)


def mechanism_from(
    estimate: Estimate,
    readings: Sequence[Reading],
    rows: int,
    gap_deg: float,
    family: Family = GENERAL,
    are_signs_used: bool = True,
) -> Mechanism:
    """`rows` counts the windows. The readings' signs constrain it, unless the estimate holds them already."""
    estimated = Estimated(estimate.best, estimate.covariance)
    signs = [replace(reading, amplitude=None) for reading in readings if reading.polarity and are_signs_used]
    judge: Judge = _WithSigns(estimated, Likelihood(signs, 0.0, 1.0)) if signs else estimated
    shear = sample(judge, DOUBLE_COUPLE)
    full = shear if family is DOUBLE_COUPLE else sample(judge, family)
    tensor = estimate.best @ UNIT_TENSORS
    if family is DOUBLE_COUPLE:
        tensor = full.tensors[judge.log_of(full.tensors, 0 * full.nuisances).argmax()]
    elif signs or family is not GENERAL:
        tensor = centre(full.tensors)
    evidence = Evidence(
        tensor=tensor,
        plausible=full.tensors,
        shear_tensors=shear.tensors,
        log_odds_against_shear=full.log_evidence - shear.log_evidence,
        fit=fit_of_windows(readings, rows, tensor),
        gap_deg=gap_deg,
        factor=(1.0, 0.0),
        factor_sd_log10=_FACTOR_SD_LOG10,
        readings=tuple(readings),
    )
    return replace(conclude(evidence), method="waveforms")
