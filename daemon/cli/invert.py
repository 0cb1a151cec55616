"""`focald invert`."""

from pathlib import Path
from typing import Any

import click

from ...stations.errors import InputError
from .options import PATH, POSITIVE, Number, hemisphere_option


@click.command()
@click.argument("readings_path", metavar="READINGS", type=PATH)
@click.option("--json", "as_json", is_flag=True, help="Print one line of JSON an event.")
@click.option("--event", "names", multiple=True, help="Only this event.")
@click.option("--omit", multiple=True, metavar="STATION[:PHASE]", help="Leave readings out. S means every S phase.")
@click.option("--polarities-only", is_flag=True, help="Ignore the amplitudes.")
@click.option(
    "--absolute", is_flag=True, help="Amplitudes are moment times radiation, in N m: compare them between stations."
)
@click.option(
    "--relative", is_flag=True, help="The events are one cluster: solve for them together, with each station's factors."
)
@click.option(
    "--reference",
    "reference_path",
    type=PATH,
    help="With --relative: a table of known tensors, with the columns event, mxx, mxy, myy, mxz, myz and mzz.",
)
@click.option("--deviatoric", is_flag=True, help="Allow no volume change.")
@click.option("--double-couple", "shear_only", is_flag=True, help="Give only shear solutions; needs no polarity.")
@click.option(
    "--factor-sd",
    type=Number(0, 1.5),
    help="Doubt about a factor common to all P/S ratios, in log10: 0.1 by default. Use 0.5 if attenuation is unknown.",
)
@click.option("--focus-speeds", nargs=2, type=POSITIVE, metavar="VP VS", help="Amplitudes are raw: reduce them.")
@click.option("--surface-speeds", nargs=2, type=POSITIVE, metavar="VP VS", help="Goes with --focus-speeds.")
@click.option("--q", nargs=2, type=POSITIVE, metavar="QP QS", help="Correct raw amplitudes for attenuation.")
@click.option("--frequency", type=POSITIVE, default=5.0, show_default=True, help="Of the raw amplitudes, in Hz.")
@click.option("--depth", type=POSITIVE, help="Km below the stations, for travel times from distance_km.")
@click.option(
    "--extreme", "extremes", multiple=True, metavar="OBJECTIVE", help="An extreme solution; `all` gives each named one."
)
@click.option("--significant", is_flag=True, help="List the polarities that bound the solution set.")
@click.option("--vertices", is_flag=True, help="Find the corners of the solution set.")
@click.option("--bias", is_flag=True, help="The least and greatest mean P amplitude at the stations.")
@click.option(
    "--path-error", type=Number(0), default=0.4, show_default=True, help="The set's bound on amplitudes, as a share."
)
@click.option("--tolerance", type=Number(0), default=0.0, help="Misfit that the set allows beyond the least.")
@click.option(
    "--compatible",
    is_flag=True,
    help="Map the double couples that every sign and range allows, as from P, pP and sP. --plot then draws that map.",
)
@click.option("--stability", is_flag=True, help="How far the tensor moves when each station is dropped.")
@click.option("--plot", "picture", type=PATH, help="A .png or .svg file; with several events each gets its name added.")
@hemisphere_option
def invert(
    readings_path: Path,
    as_json: bool,
    names: tuple[str, ...],
    relative: bool,
    reference_path: Path | None,
    focus_speeds: tuple[float, float] | None,
    surface_speeds: tuple[float, float] | None,
    q: tuple[float, float] | None,
    frequency: float,
    depth: float | None,
    picture: Path | None,
    hemisphere: str,
    **choices: Any,
) -> None:
    """Find mechanisms from a table of polarities and amplitudes."""
    from ...pipeline.mechanism import RayPath, read_readings
    from ...pipeline.mechanism.readings_file import read_priors
    from ..events.part import dumps
    from ..formats.analysis_text import analysis_text
    from .analysis import Analysis, analyse, analyse_cluster

    path = RayPath(focus_speeds, surface_speeds, q, frequency) if focus_speeds and surface_speeds else None
    if not path and (focus_speeds or surface_speeds or q):
        raise InputError("Reducing raw amplitudes takes both --focus-speeds and --surface-speeds.")
    if path and any(vs >= vp for vp, vs in (path.focus_km_s, path.surface_km_s)):
        raise InputError("A Vs is not less than its Vp. Give the speeds as VP VS.")
    if picture and choices["shear_only"] and not choices["compatible"]:
        raise InputError("--plot draws the full tensor. Leave out --double-couple.")
    if reference_path and not relative:
        raise InputError("--reference is for relative tensors. Add --relative.")
    events = read_readings(readings_path, path, depth)
    if unknown := [name for name in names if name not in events]:
        some = ", ".join(list(events)[:5]) + (f" and {len(events) - 5} more" if len(events) > 5 else "")
        raise InputError(f"{readings_path}: no event named {unknown[0]}. Give a name from its event column: {some}.")
    analysis, priors = Analysis(**choices), read_priors(readings_path)
    analysis.check([reading for readings in events.values() for reading in readings])
    together = analyse_cluster(events, analysis, reference_path) if relative else {}
    for name in names or events:
        result, mechanism = together[name] if relative else analyse(events[name], analysis, priors[name])
        click.echo(dumps({"event": name} | result) if as_json else analysis_text(name, result))
        if picture:
            from ..formats.pictures import drawn, named_for, save_compatible, save_mechanism

            target = named_for(picture, name) if len(names or events) > 1 else picture
            if analysis.compatible:
                save_compatible(analysis.kept(events[name]), name, target)
            elif mechanism:
                save_mechanism(drawn(mechanism), name, hemisphere, target)
