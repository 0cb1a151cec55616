"""The results of `focald invert` as a table for people."""

from collections.abc import Iterator
from itertools import zip_longest

from ..events.centroid import EventCentroid
from ..events.mechanism import Axes, EventMechanism, ShearSolution, Tensor
from ..events.part import Json
from .report import plane_text, text_beachball

Line = tuple[str, str]


def _component(value: float) -> str:
    return f"{value:+.3f}" if abs(value) < 100 else f"{value:+.3g}"


def _tensor(tensor: Tensor | Json) -> str:
    return " ".join(map(_component, Tensor.model_validate(tensor).vector()))


def _axes(axes: Axes) -> str:
    named = {"T": axes.t, "I": axes.i, "P": axes.p}
    return ", ".join(f"{n} {a.moment:+.3g} at {a.trend_deg:.0f}/{a.plunge_deg:.0f}" for n, a in named.items())


def _mechanism(m: EventMechanism) -> Iterator[Line]:
    fit, crack = m.fit, m.tensile_shear
    yield "source", f"{m.source_type}, grade {m.quality}; 90 % within {m.uncertainty_deg:.0f} deg"
    yield "tensor", f"{_tensor(m.tensor_ned)}  (xx xy yy xz yz zz; north, east, down)"
    if m.scalar_moment_nm:
        yield "moment", f"{m.scalar_moment_nm:.3g} N m"
    for name, value, (low, high) in (("k", m.k, m.k_range), ("epsilon", m.epsilon, m.epsilon_range)):
        yield name, f"{value:+.2f} ({low:+.2f} to {high:+.2f})"
    yield "shares", ", ".join(f"{share:.0%} {name.replace('_', ' ')}" for name, share in m.shares)
    yield "axes", f"{_axes(m.axes)} (trend/plunge)"
    planes = f"{plane_text(m.double_couple)} or {plane_text(m.auxiliary_plane)}"
    yield "as shear", f"{planes}, within {m.double_couple_uncertainty_deg:.0f} deg"
    yield "shear suffices", f"with probability {m.shear_probability:.2f}, before allowing for an imperfect medium"
    for rival in m.rival_double_couples:
        yield "rival", f"{plane_text(rival)}, {rival.probability:.0%} of shear solutions"
    if crack:
        shares = f"{crack.r_tf:+.2f} beside a fault, {crack.opening_shear_r_tf:+.2f} on it"
        yield "as a crack", f"its share (R_TF) is {shares}; misfit {crack.misfit_deg:.0f} deg"
    yield "polarities", f"{fit.polarities}, {fit.polarity_misfit:.0%} misfit; largest gap {m.gap_deg:.0f} deg"
    if fit.ratios and fit.ratio_mard is not None:
        yield "ratios", f"{fit.ratios}, mean misfit (MARD) {fit.ratio_mard:.3f}; common P/S factor {m.p_s_factor:.2f}"
    yield "discounted", ", ".join(fit.misfit_stations) or "no station"


def centroid_line(fit: EventCentroid) -> str:
    low_hz, high_hz = fit.band_hz
    return (
        f"{fit.depth_km:.1f} km deep, {fit.time_shift_s:+.2g} s; {low_hz:g}-{high_hz:g} Hz at {fit.stations} stations; "
        f"variance reduction {fit.variance_reduction:.0%}, and {fit.left_out_reduction:.0%} at those left out"
    )


def _centroid(fit: EventCentroid) -> Iterator[Line]:
    yield "centroid", centroid_line(fit)
    if fit.role == "aside":
        yield "doubted", "it predicts too little, contradicts the signs, or fits its own opposite"
    yield "set aside", ", ".join(fit.set_aside) or "no window"
    yield "singular values", " ".join(f"{value:.2f}" for value in fit.singular_values)
    for tensor in fit.unresolved:
        yield "unresolved", _tensor(tensor)
    verdict = "one mechanism" if fit.one_mechanism else "not one mechanism"
    yield "history", f"{verdict}; factorisation misfit {fit.factorisation_misfit:.2f}"


def _solution_set(answers: Json) -> Iterator[Line]:
    yield "least violation", f"{_tensor(answers['least_violation']['tensor_ned'])}  misfit {answers['misfit']:g}"
    for name, member in answers.get("extremes", {}).items():
        yield name, f"{_tensor(member['tensor_ned'])}  k {member['k']:+.2f}"
    if "significant" in answers:
        yield "significant", ", ".join(f"{r['station']} {r['phase']}" for r in answers["significant"])
    if "vertices" in answers:
        yield "vertices", f"{len(answers['vertices'])}; --json lists them"
    if "bias" in answers:
        yield "mean P size", "{:g} to {:g}".format(*answers["bias"])
    yield from _reasons(answers)


def _reasons(result: Json) -> Iterator[Line]:
    return (
        (key.removesuffix("_reason").replace("_", " "), text) for key, text in result.items() if key.endswith("_reason")
    )


def _stability(moves_deg: dict[str, float | None]) -> str:
    """The five stations that matter most. One without which there is no mechanism matters more than any."""
    lost = [f"{station} no mechanism" for station, move_deg in moves_deg.items() if move_deg is None]
    known = {station: move_deg for station, move_deg in moves_deg.items() if move_deg is not None}
    moved = [f"{station} {known[station]:.0f} deg" for station in sorted(known, key=lambda name: -known[name])]
    return ", ".join([*lost, *moved][:5])


def analysis_text(name: str, result: Json) -> str:
    """`result` is what `--json` prints."""
    lines = list(_reasons(result))
    ball = []
    if "tensor_ned" in result:
        mechanism = EventMechanism.model_validate(result)
        lines += _mechanism(mechanism)
        ball = text_beachball(mechanism.tensor_ned.vector())
    for solution in map(ShearSolution.model_validate, result.get("solutions", ())):
        lines.append(("shear", f"{plane_text(solution)}, probability {solution.probability:.2f}"))
    if "centroid" in result:
        lines += _centroid(EventCentroid.model_validate(result["centroid"]))
    if "compatible" in result:
        share, planes = result["compatible"]["share"], result["compatible"]["planes"]
        lines.append(("compatible", f"{share:.2%} of all double couples: {len(planes)} planes; --json lists them"))
    if result.get("stability_deg"):
        lines.append(("without", _stability(result["stability_deg"])))
    if "solution_set" in result:
        lines += _solution_set(result["solution_set"])
    width = max(len(label) for label, _ in lines)
    table = [f"{label:{width}}  {text}" for label, text in lines]
    rows = [f"  {left:{25 if ball else 0}}{right}".rstrip() for left, right in zip_longest(ball, table, fillvalue="")]
    return "\n".join([name, *rows, ""])
