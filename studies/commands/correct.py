"""`gradkit correct`."""

from pathlib import Path
from typing import Annotated

import typer

from . import Out, Overwrite, Rate, RecordingPath, Unit


def command(
    recording: RecordingPath,
    response: Annotated[Path, typer.Option(metavar="FILE", help="The bench's response.csv.")],
    flat_to: Annotated[
        str, typer.Option(metavar="FREQUENCY", help="The top of the flat band.")
    ] = "80 Hz",
    stop: Annotated[
        str | None,
        typer.Option(
            metavar="FREQUENCY", help="Where nothing passes. By default, the sweep's top."
        ),
    ] = None,
    rate: Rate = None,
    unit: Unit = None,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Correct a recording for each channel's measured frequency response."""
    from ..console import carry_out, friendly_errors
    from ..work.bench.tools import RecordingFile, correct_job, flag_value

    with friendly_errors():
        band = flag_value(flat_to, "Hz", "--flat-to"), flag_value(stop, "Hz", "--stop")
        job = correct_job(RecordingFile(recording, rate, unit), response, *band)
        carry_out(job, out or Path("results", f"{recording.stem}-corrected"), overwrite)
