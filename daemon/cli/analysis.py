"""What `focald invert` computes for one event, or for a cluster."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...pipeline import mechanism as toolkit
from ...pipeline.mechanism import Mechanism, NoMechanismError, Reading, SolutionSet, SolutionSetError
from ...pipeline.mechanism.inversion import KNOWN_FACTOR_SD_LOG10
from ...pipeline.mechanism.readings_file import read_tensors
from ...pipeline.mechanism.sets.objectives import named_objectives
from ...stations.errors import InputError
from ...stations.units import Floats
from ..events.mechanism import Axes, FaultPlane, Tensor, describe_mechanism, describe_shear
from ..events.part import Json, rounded, significant


@dataclass(frozen=True)
class Analysis:
    """The command's options of the same names."""

    omit: tuple[str, ...]
    polarities_only: bool
    absolute: bool
    deviatoric: bool
    shear_only: bool
    factor_sd: float | None
    extremes: tuple[str, ...]
    significant: bool
    vertices: bool
    bias: bool
    path_error: float
    tolerance: float
    stability: bool
    compatible: bool

    def objectives(self) -> dict[str, toolkit.Objective]:
        names = [name for text in self.extremes for name in (named_objectives() if text == "all" else [text])]
        return {name: toolkit.objective(name) for name in names}

    def kept(self, readings: Sequence[Reading]) -> list[Reading]:
        readings = [r for r in readings if not any(_matches(pattern, r) for pattern in self.omit)]
        return [replace(r, amplitude=None) for r in readings] if self.polarities_only else readings

    def check(self, readings: Sequence[Reading]) -> None:
        self.objectives()
        for pattern in self.omit:
            if not any(_matches(pattern, reading) for reading in readings):
                raise InputError(
                    f"--omit {pattern} matches no reading. Write STATION or STATION:PHASE as in the table."
                )


def _matches(pattern: str, reading: Reading) -> bool:
    return pattern in (reading.station, f"{reading.station}:{reading.phase}", f"{reading.station}:{reading.phase[0]}")


def _member(tensor: Floats) -> Json:
    k = float(toolkit.epsilon_k(tensor)[1]) if tensor.any() else 0.0
    return {"tensor_ned": Tensor.of(tensor).as_json(), "k": rounded(k, 3), "axes": Axes.of(tensor).as_json()}


def _solution_set(readings: Sequence[Reading], analysis: Analysis) -> Json:
    """Each answer, or the reason why it has none."""
    solutions = SolutionSet(
        readings,
        amplitudes="absolute" if analysis.absolute else "ratios",
        deviatoric=analysis.deviatoric,
        path_error=analysis.path_error,
        tolerance=analysis.tolerance,
    )
    p_waves = [replace(reading, phase="P") for reading in {r.station: r for r in readings[::-1]}.values()]
    questions: dict[str, Callable[[], Any]] = {
        "extremes": lambda: {name: _member(solutions.extreme(goal)) for name, goal in analysis.objectives().items()},
        "significant": lambda: [{"station": r.station, "phase": r.phase} for r in solutions.significant()],
        "vertices": lambda: [Tensor.of(corner).as_json() for corner in solutions.vertices()],
        "bias": lambda: [significant(value) for value in solutions.amplitude_bias(p_waves)],
    }
    answers = {"misfit": rounded(solutions.misfit, 5), "least_violation": _member(solutions.least_violation())}
    for name, ask in questions.items():
        if getattr(analysis, name):
            try:
                answers[name] = ask()
            except SolutionSetError as error:
                answers[f"no_{name}_reason"] = str(error)
    return answers


def analyse(
    readings: Sequence[Reading], analysis: Analysis, priors: Mapping[str, float]
) -> tuple[Json, Mechanism | None]:
    """`priors` are the table's own; an option overrides them."""
    factor_sd = (
        priors.get("factor_sd_log10", KNOWN_FACTOR_SD_LOG10) if analysis.factor_sd is None else analysis.factor_sd
    )
    options: dict[str, Any] = {**priors, "factor_sd_log10": factor_sd, "deviatoric": analysis.deviatoric}
    options["absolute"] = analysis.absolute
    readings = analysis.kept(readings)
    result: Json = {}
    mechanism = None
    try:
        if analysis.shear_only:
            found = toolkit.double_couples(readings, factor_sd_log10=factor_sd, absolute=analysis.absolute)
            result = {
                "double_couple": FaultPlane.of(found[0].plane).as_json(),
                "solutions": [describe_shear(solution).as_json() for solution in found],
            }
        else:
            mechanism = toolkit.invert(readings, **options)
            moment_nm = toolkit.fit_scalar_moment(readings, mechanism.tensor) if analysis.absolute else None
            result = describe_mechanism(mechanism, moment_nm).as_json()
    except NoMechanismError as error:
        result["no_mechanism_reason"] = str(error)
    if analysis.compatible:
        allowed = toolkit.compatible_double_couples(readings)
        planes = [[plane.strike, plane.dip, plane.rake] for plane in allowed.planes]
        result["compatible"] = {"share": significant(allowed.share), "step_deg": allowed.step_deg, "planes": planes}
    if mechanism and analysis.stability:
        result["stability_deg"] = rounded(toolkit.stability(readings, **options), 1)
    if analysis.extremes or analysis.significant or analysis.vertices or analysis.bias:
        try:
            result["solution_set"] = _solution_set(readings, analysis)
        except SolutionSetError as error:
            result["no_solution_set_reason"] = str(error)
    return result, mechanism


def analyse_cluster(
    events: Mapping[str, Sequence[Reading]], analysis: Analysis, reference_path: Path | None
) -> dict[str, tuple[Json, Mechanism | None]]:
    of_one_event = {
        "--absolute": analysis.absolute,
        "--polarities-only": analysis.polarities_only,
        "--double-couple": analysis.shear_only,
        "--factor-sd": analysis.factor_sd is not None,
        "--extreme": analysis.extremes,
        "--significant": analysis.significant,
        "--vertices": analysis.vertices,
        "--bias": analysis.bias,
        "--stability": analysis.stability,
        "--compatible": analysis.compatible,
    }
    for option, is_given in of_one_event.items():
        if is_given:
            raise InputError(f"{option} is for events taken one by one. Leave out it or --relative.")
    references = read_tensors(reference_path, events.keys()) if reference_path else None
    kept = {name: analysis.kept(readings) for name, readings in events.items()}
    results: dict[str, tuple[Json, Mechanism | None]] = {}
    for name, found in toolkit.invert_relative(kept, references, deviatoric=analysis.deviatoric).items():
        if isinstance(found, Mechanism):
            results[name] = describe_mechanism(found).as_json(), found
        else:
            results[name] = {"no_mechanism_reason": str(found)}, None
    return results
