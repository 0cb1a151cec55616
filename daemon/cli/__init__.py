"""The command line. Each command imports what it needs, so that `--help` is quick.

May import: config, events, formats, store, ingest, publish, web, live, replay, demo, logs, output, processes, runner,
network_pool, learning.
"""

import os
import sys

import click

from ...stations.errors import FocaldError, InputError
from ..logs import start_logging
from .backup import backup
from .catalogue import bvalue, calibrate, relocate
from .daemon import check, demo, replay, run, serve
from .exchange import export, view
from .init import init
from .invert import invert
from .learning import learn, unlearn
from .plot import plot
from .waveforms import waveforms


@click.group(
    commands=[
        *(init, check, replay, run, serve, demo, backup, learn, unlearn),
        *(export, view, invert, waveforms, plot, calibrate, relocate, bvalue),
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="focald")
@click.option("-v", "--verbose", is_flag=True, help="Log more.")
def focald(verbose: bool) -> None:
    """Full moment tensors of micro-earthquakes, seconds after they happen."""
    start_logging(verbose, with_times=click.get_current_context().invoked_subcommand == "run")


def main() -> None:
    # The matrices are small, and work is spread over processes: threads would only contend.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    try:
        focald()
    except* FocaldError as group:
        error: BaseException = group
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        click.echo(f"focald: {error}", err=True)
        status = 2 if isinstance(error, InputError) else 1
    sys.exit(status)
