"""The sources that the readings allow, drawn by sequential Monte Carlo with a fixed seed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...stations.units import Floats
from .likelihood import NUISANCES, Likelihood
from .tensor import MULTIPLICITY, dyad, normalised

_SEED = 1986
_KEPT_SHARE = 0.4  # of the effective sample, at each step of tempering
_MOVES = 4
_FINAL_MOVES = 12
_MODEL_ERROR = 0.005  # radians in each of a tensor's five directions
_MODEL_ERROR_PER_FACTOR = 0.12
_SHELL = 0.15  # only a point's direction matters, so points are kept near the unit sphere


@dataclass(frozen=True)
class Family:
    """Sources indexed by directions in some space, all equally likely before the data."""

    dimensions: int
    particles: int
    tensors: Callable[[Floats], Floats]
    gather: Callable[[Floats, Floats], Floats] = lambda points, _: points


def _double_couples(quaternions: Floats) -> Floats:
    w, x, y, z = quaternions.T
    normal = np.stack([w * w + x * x - y * y - z * z, 2 * (x * y + w * z), 2 * (x * z - w * y)], axis=-1)
    third = np.stack([2 * (x * y - w * z), w * w - x * x + y * y - z * z, 2 * (y * z + w * x)], axis=-1)
    return normalised(dyad(normal, normal) - dyad(third, third))


def _gather_rotations(quaternions: Floats, best: Floats) -> Floats:
    """Eight quaternions give each double couple. Moves work best on the copies nearest the best one."""
    w, x, y, z = quaternions.T
    copies = np.array([[w, x, y, z], [-x, w, z, -y], [-y, -z, w, x], [-z, y, -x, w]]).transpose(2, 0, 1)
    closeness = copies @ best
    at = np.arange(len(copies)), np.abs(closeness).argmax(axis=1)
    return np.asarray(copies[at] * np.sign(closeness[at])[:, None])


def _deviatoric(points: Floats) -> Floats:
    a, b, xy, xz, yz = points.T
    return normalised(np.column_stack([a + b / np.sqrt(3), xy, b / np.sqrt(3) - a, xz, yz, -2 * b / np.sqrt(3)]))


GENERAL = Family(6, 800, lambda points: normalised(points / np.sqrt(MULTIPLICITY)))
DEVIATORIC = Family(5, 800, _deviatoric)
DOUBLE_COUPLE = Family(4, 400, _double_couples, _gather_rotations)


@dataclass(frozen=True, eq=False)
class Posterior:
    tensors: Floats
    nuisances: Floats
    log_evidence: float


def _next_step(log_likelihoods: Floats, left: float) -> float:
    """The largest further power of the likelihood that leaves enough particles alive."""
    steps = left * 0.75 ** np.arange(28)
    weights = np.exp(np.outer(steps, log_likelihoods - log_likelihoods.max()))
    alive = weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1) >= _KEPT_SHARE * len(log_likelihoods)
    return float(steps[alive.argmax() if alive.any() else -1])


def sample(likelihood: Likelihood, family: Family) -> Posterior:
    random, count, split = np.random.default_rng(_SEED), family.particles, family.dimensions

    def log_likelihood(points: Floats) -> Floats:
        return likelihood.log(family.tensors(points[:, :split]) @ likelihood.turn, points[:, split:])

    def log_prior(points: Floats) -> Floats:
        radius = np.sqrt((points[:, :split] ** 2).sum(axis=1))
        return np.asarray(-0.5 * (((radius - 1) / _SHELL) ** 2 + (points[:, split:] ** 2).sum(axis=1)))

    def evolve(points: Floats) -> tuple[Floats, Floats]:
        """Differential evolution: steps take their size and shape from the population, however many its modes."""
        pair = random.integers(count, size=(2, count))
        steps = (points[pair[0]] - points[pair[1]]) * random.uniform(0.1, 0.6, (count, 1))
        return points + steps + 0.003 * random.standard_normal(points.shape), np.zeros(count)

    def redraw(points: Floats) -> tuple[Floats, Floats]:
        """A step toward a fresh draw from a Gaussian like the population, with the odds that make that fair."""
        mean = points.mean(axis=0)
        root = np.linalg.cholesky(np.cov(points.T) + 1e-6 * np.eye(len(mean)))
        before = (points - mean) @ np.linalg.inv(root).T
        kept = random.uniform(0.0, 0.9, (count, 1))
        after = kept * before + np.sqrt(1 - kept * kept) * random.standard_normal(points.shape)
        return mean + after @ root.T, 0.5 * (after * after - before * before).sum(axis=1)

    def move(points: Floats, logs: Floats, power: float, number: int) -> tuple[Floats, Floats]:
        trials, fairness = evolve(points) if number % 3 == 1 else redraw(points)
        trials[:, split:] = np.clip(trials[:, split:], -6, 6)
        trial_logs = log_likelihood(trials)
        taken = (
            np.log(random.random(count))
            < power * (trial_logs - logs) + log_prior(trials) - log_prior(points) + fairness
        )
        return np.where(taken[:, None], trials, points), np.where(taken, trial_logs, logs)

    points = random.standard_normal((4 * count, split + NUISANCES))
    radii = 1 + _SHELL * random.standard_normal((len(points), 1))
    points[:, :split] *= radii / np.linalg.norm(points[:, :split], axis=1, keepdims=True)
    logs, power, log_evidence = log_likelihood(points), 0.0, 0.0
    while power < 1 - 1e-9:
        step = _next_step(logs, 1 - power)
        weights = np.exp(step * (logs - logs.max()))
        power, log_evidence = power + step, log_evidence + step * logs.max() + np.log(weights.mean())
        points[:, :split] = family.gather(points[:, :split], points[logs.argmax(), :split])
        chosen = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count * weights.sum())
        points, logs = points[chosen], logs[chosen]
        for number in range(_MOVES):
            points, logs = move(points, logs, power, number)
    drawn = []
    for number in range(_FINAL_MOVES):
        points, logs = move(points, logs, 1.0, number)
        drawn.append(points)
    points = np.concatenate(drawn[3::4])
    return Posterior(family.tensors(points[:, :split]) @ likelihood.turn, points[:, split:], float(log_evidence))


def with_model_error(likelihood: Likelihood, posterior: Posterior) -> Floats:
    """The tensors, blurred by what no number of stations averages out, such as anisotropy.

    The blur is larger where the medium is so little known that the P/S factor is too.
    """
    size = _MODEL_ERROR + _MODEL_ERROR_PER_FACTOR * likelihood.factor_sd_log10
    errors = np.random.default_rng(_SEED).normal(0, size, posterior.tensors.shape) * np.sqrt(2 / MULTIPLICITY)
    return normalised(posterior.tensors + errors @ likelihood.turn)
