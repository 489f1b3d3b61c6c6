"""`gradkit white-level`."""

from pathlib import Path
from typing import Annotated

import typer

from . import Out, Overwrite, Rate, RecordingPath, Unit


def command(
    recording: RecordingPath,
    frequency: Annotated[str, typer.Option(help='Of the drive, such as "33.2 Hz".')],
    epoch: Annotated[int, typer.Option(min=32, help="Samples in an epoch.")] = 128,
    rate: Rate = None,
    unit: Unit = None,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Find the white noise that is equivalent to a recording of noise."""
    from ..console import carry_out, friendly_errors
    from ..work.bench.tools import RecordingFile, flag_value, white_level_job

    with friendly_errors():
        hertz = flag_value(frequency, "Hz", "--frequency")
        job = white_level_job(RecordingFile(recording, rate, unit), hertz, epoch)
        carry_out(job, out or Path("results", f"{recording.stem}-white-level"), overwrite)
