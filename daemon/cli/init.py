"""`focald init`."""

import json
import os
import re
from pathlib import Path

import click

from ...stations.errors import InputError
from .options import PATH

_STARTING_MODEL = "starting_model.csv"
# Km below the highest station, and Vp: a judgement, between a volcano's crust and a continent's.
_GRADIENT = ((0, 3.5), (3, 5.3), (8, 6.1), (25, 6.8), (40, 7.9))
_VP_VS = 1.75  # a judgement, close to the 1.73 of a Poisson solid
_TEMPLATE = """\
# Paths are relative to this file. `focald check {name}` shows what was understood.
stations: {stations}
model:
  path: {model}
  # Attenuation, if you know it, makes volume changes easier to resolve.
  # qp: 60
  # qs: 95
  # A model with axes in km needs to know where they start:
  # origin: [64.02, -21.35]
# From `focald calibrate`, once there are some tens of events:
# corrections: corrections.yaml
{seedlink}
{mqtt}
# The web pages and /metrics.
http: {{host: 127.0.0.1, port: 9464}}
"""


def _gradient(top_km: float) -> str:
    rows = (f"{top_km + below_km:.3f},{vp_km_s},{vp_km_s / _VP_VS:.2f}\n" for below_km, vp_km_s in _GRADIENT)
    return "depth_km,vp_km_s,vs_km_s\n" + "".join(rows)


def _address(text: str, port: int) -> str:
    match = re.fullmatch(r"(?:\[([\w:.%]+)\]|([\w.-]+))(?::(\d{1,5}))?", text)
    if not match or not 0 < int(match[3] or port) < 65536:
        raise InputError(f"{text!r} is no address. Write HOST or HOST:PORT.")
    return f"{{host: {json.dumps(match[1] or match[2])}, port: {int(match[3] or port)}}}"


@click.command()
@click.option(
    "--stations",
    required=True,
    help="StationXML or a folder of it, FDSN text, dataless SEED, a table, or an FDSN station service's query.",
)
@click.option("--model", type=PATH, help="The velocity model. Without it, a plain gradient is written to start from.")
@click.option("--seedlink", multiple=True, metavar="HOST[:PORT]", help="A SeedLink server; repeat for more.")
@click.option("--mqtt", metavar="HOST[:PORT]", help="The MQTT broker.")
@click.option("--out", type=PATH, default="focald.yaml", show_default=True)
def init(stations: str, model: Path | None, seedlink: tuple[str, ...], mqtt: str | None, out: Path) -> None:
    """Write a short, commented configuration."""
    from ...stations.fdsn import is_url
    from ...stations.text import read_bytes
    from ..config.inventory_cache import sites_of
    from ..config.keys import load_config
    from ..config.survey import read_survey
    from ..output import write_whole

    source = stations if is_url(stations) else Path(stations)
    for path in (source, model):
        if isinstance(path, Path) and not path.exists():
            raise InputError(f"{path}: no such file. Check the path.")
    model_path = model or out.with_name(_STARTING_MODEL)

    def beside(path: Path) -> str:
        relative = os.path.relpath(path.resolve(), out.resolve().parent)
        return json.dumps(str(path.resolve()) if relative.startswith("..") else relative, ensure_ascii=False)

    servers = "".join(f"\n  - {_address(text, 18000)}" for text in seedlink)
    text = _TEMPLATE.format(
        name=json.dumps(out.name)[1:-1],
        stations=beside(source) if isinstance(source, Path) else json.dumps(source),
        model=beside(model_path),
        seedlink=f"seedlink:{servers}" if servers else "# seedlink:\n#   - {host: 127.0.0.1, port: 18000}",
        mqtt=f"mqtt: {_address(mqtt, 1883)}"
        if mqtt
        else "# Without a broker, events are stored and shown, and none is "
        "published.\n# mqtt: {host: 127.0.0.1, port: 1883}",
    )
    # The same command may be given again, after a file that it complained of has been mended.
    if out.exists() and read_bytes(out) != text.encode():
        raise InputError(f"{out} exists already. Edit it, or give another --out.")
    write_whole(out, text)
    click.echo(f"Wrote {out}.")
    config = load_config(out)
    if not model_path.exists():
        highest_m = max(site.elevation_m for site in sites_of(config.stations, config.cache_path))
        write_whole(model_path, _gradient(-highest_m / 1e3))
        click.echo(f"Wrote {model_path}, a plain gradient to start from. `focald learn` will improve it.")
    click.echo(f"It names {len(read_survey(config).sites)} usable stations. Next: focald check {out}")
