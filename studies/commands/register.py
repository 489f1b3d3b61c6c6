"""`gradkit register`."""

from pathlib import Path
from typing import Annotated

import typer

from . import Out, Overwrite


def command(
    traces: Annotated[Path, typer.Argument(help="Points along the wires: source, x, y, z.")],
    rig: Annotated[str, typer.Option(metavar="FILE", help="The rig as drawn, or a preset.")],
    array: Annotated[
        str | None, typer.Option(metavar="FILE", help="An array to bring into the rig's frame.")
    ] = None,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Find where the rig lies from a digitiser's traces of its wires."""
    from ..console import carry_out, friendly_errors
    from ..work.bench.tools import register_job

    with friendly_errors():
        job = register_job(traces, rig, array)
        carry_out(job, out or Path("results", f"{traces.stem}-registered"), overwrite)
