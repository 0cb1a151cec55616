"""`focald waveforms`."""

from pathlib import Path

import click

from .options import PATH, POSITIVE, Number, config_argument, hemisphere_option


@click.command()
@config_argument
@click.argument("results", metavar="RESULTS", type=PATH)
@click.option("--event", "name", help="A part of an id or origin time, or `best`; by default the last event.")
@click.option(
    "--waveforms", "paths", multiple=True, type=PATH, help="Files or folders; by default those that RESULTS keeps."
)
@click.option("--band", nargs=2, type=POSITIVE, metavar="LOW HIGH", help="In Hz; by default the longest clear waves.")
@click.option("--station", "stations", multiple=True, metavar="PATTERN", help="Only these, as `NET.STA` or `STA`.")
@click.option("--omit", multiple=True, metavar="PATTERN", help="Not these.")
@click.option("--depth", "depths_km", multiple=True, type=Number(-20, 800), help="Km below sea level; repeat for more.")
@click.option("--source", type=click.Choice(["full", "deviatoric", "double_couple"]), default="full", show_default=True)
@click.option("--json", "as_json", is_flag=True, help="Print one line of JSON.")
@click.option("--out", type=PATH, help="The picture, a .png or .svg file; by default the event's id with .png.")
@hemisphere_option
def waveforms(
    config_path: Path,
    results: Path,
    name: str | None,
    paths: tuple[Path, ...],
    band: tuple[float, float] | None,
    stations: tuple[str, ...],
    omit: tuple[str, ...],
    depths_km: tuple[float, ...],
    source: str,
    as_json: bool,
    out: Path | None,
    hemisphere: str,
) -> None:
    """Fit one event's whole waveforms again, and draw the fit."""
    from ...pipeline.centroid.verdict import alone, judge
    from ...pipeline.mechanism.waveforms.toolkit import FAMILIES
    from ...pipeline.plots.waveforms import waveforms_figure
    from ..config.keys import load_config
    from ..config.survey import build_network
    from ..events.centroid import describe_centroid
    from ..events.mechanism import describe_mechanism
    from ..events.part import dumps
    from ..events.reader import read_event
    from ..formats.analysis_text import analysis_text, centroid_line
    from ..formats.pictures import save_figure
    from ..formats.report import mechanism_text, origin_text
    from ..replay.refit import Choices, kept_archive, refit

    message = read_event(results, name)
    network = build_network(load_config(config_path))
    archive = kept_archive(results, message, paths)
    centroid, signs = refit(network, message, archive, Choices(band, stations, omit, depths_km))
    waves, found = judge(centroid, signs, None)
    if source != "full":
        found = alone(centroid, signs, FAMILIES[source], is_doubted=waves.role == "aside")
    mechanism, fit = describe_mechanism(found, centroid.moment_nm(found.tensor)), describe_centroid(waves)
    result = mechanism.as_json() | {"centroid": fit.as_json()}
    click.echo(dumps({"event": message.id} | result) if as_json else analysis_text(message.id, result))
    title = "\n".join([origin_text(message), mechanism_text(mechanism), centroid_line(fit)])
    save_figure(waveforms_figure(centroid, found, title, hemisphere == "upper"), out or Path(f"{message.id}.png"))
