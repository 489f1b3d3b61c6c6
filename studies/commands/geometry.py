"""`gradkit geometry`."""

from pathlib import Path
from typing import Annotated

import typer

from . import Out, Overwrite


def command(
    file: Annotated[
        Path, typer.Argument(help="What MNE reads, a FieldTrip .mat, or a KIT or OPM table.")
    ],
    unit: Annotated[
        str | None,
        typer.Option(metavar="m|cm|mm", help="Of the positions, if unstated or wrongly stated."),
    ] = None,
    frame: Annotated[
        str, typer.Option(metavar="device|head", help="For files that MNE reads.")
    ] = "device",
    coil_def: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Coil definitions that MNE lacks.")
    ] = None,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Check a real array's geometry, and write it as an array file."""
    from ..console import carry_out, friendly_errors
    from ..work.vendors import geometry_job

    with friendly_errors():
        job = geometry_job(file, unit, frame, coil_def)
        carry_out(job, out or Path("results", f"{file.name.partition('.')[0]}-geometry"), overwrite)
