"""Arguments that several commands share."""

import math
from pathlib import Path
from typing import Any

import click


class Number(click.FloatRange):
    """A range that also refuses NaN and infinity."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return number if math.isfinite(number) else self.fail(f"{value} is not a finite number.", param, ctx)


PATH = click.Path(path_type=Path)
POSITIVE = Number(0, min_open=True)
config_argument = click.argument("config_path", metavar="CONFIG", type=PATH)
events_argument = click.argument("events_path", metavar="EVENTS", type=PATH)
waveforms_argument = click.argument("waveforms", nargs=-1, required=True, type=PATH)
hemisphere_option = click.option(
    "--hemisphere", type=click.Choice(["lower", "upper"]), default="lower", show_default=True
)
