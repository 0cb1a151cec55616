"""A mechanism from amplitudes that a person has reduced to moment times radiation. They are linear in the tensor."""

import math
from collections.abc import Sequence

import numpy as np

from ....stations.units import Floats
from ..best import centre
from ..fit import Fit, coverage_gap_deg, ratio_mard
from ..likelihood import PROBIT_SLOPE
from ..posterior import DEVIATORIC, DOUBLE_COUPLE, GENERAL, Doubted, sample
from ..readings import DEPTH_PHASES, Reading, fair_weights, green_rows
from ..result import Evidence, Mechanism, conclude, require_enough
from ..tensor import UNIT_TENSORS, turning
from .inversion import LEAST_MODEL_ERROR

# All are judgements.
_FREEDOM = 8.0  # of Student's t: nearly least squares, but for a blunder
_USUAL_ERROR = 0.3  # of an amplitude, over the rms of all
_ERROR_SPREAD = 0.7  # an event's may differ from that by a factor of e^0.7, or 2
_SCALE_SPREAD = 0.4  # in the log of the moment, about the one that gives the amplitudes their rms
_BLUNDER_ERRORS = 4.0  # an amplitude that lies farther out has little weight


class AbsoluteLikelihood:
    """Its nuisances are the moment, the size of the errors, and the common P/S factor."""

    nuisances = 3

    def __init__(
        self, readings: Sequence[Reading], least_signs: int, factor_sd_log10: float, path_error: float
    ) -> None:
        self.used = [r for r in readings if r.weight > 0 and (r.polarity or r.amplitude is not None)]
        self.has_size = np.array([r.amplitude is not None for r in self.used], dtype=bool)
        self.counts = sum(r.polarity is not None for r in self.used), max(int(self.has_size.sum()) - 1, 0)
        require_enough(len({r.station for r in self.used}), *self.counts, least_signs)
        self.turn = turning(self.used[0].azimuth_deg)
        self.rows = green_rows(self.used) * np.array([[r.polarity or 1] for r in self.used])
        self._is_p = np.array([r.phase in ("P", *DEPTH_PHASES) for r in self.used])
        self._factor_sd, self._path_error = math.log(10) * factor_sd_log10, path_error / math.sqrt(2)
        self._weights = fair_weights(self.used)
        self._sign_errors = np.array([max(r.sign_error, 1e-3) if r.polarity else 0.5 for r in self.used])
        sizes = np.array([r.amplitude or 0.0 for r in self.used])
        rms = math.sqrt(sizes @ sizes / (self.counts[1] + 1)) or 1.0
        self._sizes, self._noises = sizes / rms, np.array([r.noise for r in self.used]) / rms

    def predictions(self, tensors: Floats, nuisances: Floats) -> tuple[Floats, Floats]:
        """By trial and reading, with their variances. A prediction is positive if it has the sign that was read."""
        offsets, log_errors, log_factors = nuisances.T[:, :, None]
        radiation = tensors @ self.rows.T * np.exp(self._factor_sd * log_factors * self._is_p)
        seen = radiation[:, self.has_size] if self.has_size.any() else radiation
        predicted = radiation * np.exp(_SCALE_SPREAD * offsets) / np.sqrt((seen**2).mean(axis=1, keepdims=True) + 1e-12)
        errors2 = (_USUAL_ERROR**2 + (self._path_error * predicted) ** 2) * np.exp(2 * _ERROR_SPREAD * log_errors)
        return predicted, errors2 + self._noises**2

    def blunders(self, tensor: Floats, nuisances: Floats) -> tuple[str, ...]:
        predicted, variances = self.predictions(tensor[None], nuisances[None])
        is_signed = self._sign_errors < 0.5
        misfits = self._sizes - np.where(is_signed, predicted[0], np.abs(predicted[0]))
        is_far = np.where(self.has_size, np.abs(misfits), misfits) > _BLUNDER_ERRORS * np.sqrt(variances[0])
        return tuple(sorted({r.station for r, far in zip(self.used, is_far, strict=True) if far}))

    def log_of(self, tensors: Floats, nuisances: Floats) -> Floats:
        predicted, variances = self.predictions(tensors, nuisances)
        as_read, misread = (
            (1 + (self._sizes - sign * predicted) ** 2 / (_FREEDOM * variances)) ** (-(_FREEDOM + 1) / 2)
            for sign in (1, -1)
        )
        errors = np.sqrt(variances)
        of_sizes = ((1 - self._sign_errors) * as_read + self._sign_errors * misread) / errors
        of_signs = 0.5 + (0.5 - self._sign_errors) * np.tanh(PROBIT_SLOPE * predicted / errors)
        return np.asarray(np.log(np.where(self.has_size, of_sizes, of_signs)) @ self._weights)


def invert_absolute(likelihood: AbsoluteLikelihood, factor_sd_log10: float, deviatoric: bool) -> Mechanism:
    """The tensor is the middle of the posterior's main mode."""
    full, shear = sample(likelihood, DEVIATORIC if deviatoric else GENERAL), sample(likelihood, DOUBLE_COUPLE)
    tensor, used, usual = centre(full.tensors), likelihood.used, np.median(full.nuisances, axis=0)
    is_signed = np.array([r.polarity is not None for r in used])
    wrong_share = float(np.mean(likelihood.rows[is_signed] @ tensor < 0))
    doubted = Doubted(likelihood, LEAST_MODEL_ERROR * UNIT_TENSORS @ likelihood.turn)
    evidence = Evidence(
        tensor=tensor,
        plausible=full.tensors if deviatoric else doubted.blurred(full.tensors),
        shear_tensors=shear.tensors,
        log_odds_against_shear=full.log_evidence - shear.log_evidence,
        fit=Fit(*likelihood.counts, wrong_share, ratio_mard(used, tensor), likelihood.blunders(tensor, usual)),
        gap_deg=coverage_gap_deg(used),
        factor=(float(10 ** (factor_sd_log10 * usual[2])), factor_sd_log10 * float(full.nuisances[:, 2].std())),
        factor_sd_log10=factor_sd_log10,
        readings=tuple(used),
    )
    return conclude(evidence)
