"""`gradkit readings`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from . import Out, Overwrite, Rate, RecordingPath, Unit


class Estimator(StrEnum):
    """The values of --estimator."""

    LEAST_SQUARES = "least-squares"
    WELCH = "welch"


def command(
    recording: RecordingPath,
    schedule: Annotated[Path, typer.Option(metavar="FILE", help="The run's schedule.csv.")],
    reference: Annotated[
        str | None, typer.Option(metavar="CHANNEL", help="Holds a copy of the drive.")
    ] = None,
    array: Annotated[
        str | None, typer.Option(metavar="FILE", help="Chooses the channels; or a preset.")
    ] = None,
    rig: Annotated[
        str | None, typer.Option(metavar="FILE", help="With --array, gives signs if no reference.")
    ] = None,
    offset: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Of the schedule's zero. By default, found in the data."),
    ] = None,
    mains: Annotated[
        str | None, typer.Option(metavar="FREQUENCY", help="By default, both 50 and 60 Hz.")
    ] = None,
    phase: Annotated[
        str, typer.Option(metavar="ANGLE", help="The channels' rough phase; a lag is negative.")
    ] = "0 deg",
    estimator: Annotated[
        Estimator, typer.Option(help="Welch is Barnes's windowed transform.")
    ] = Estimator.LEAST_SQUARES,
    rate: Rate = None,
    unit: Unit = None,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Turn a recording of a drive-only run into a readings file."""
    from ..console import carry_out, friendly_errors
    from ..work.bench.tools import RecordingFile, flag_value, readings_job

    with friendly_errors():
        job = readings_job(
            RecordingFile(recording, rate, unit),
            schedule,
            reference=reference,
            array=array,
            rig=rig,
            offset=flag_value(offset, "s", "--offset"),
            mains=flag_value(mains, "Hz", "--mains"),
            phase=flag_value(phase, "rad", "--phase"),
            estimator=estimator.value,
        )
        carry_out(job, out or Path("results", f"{recording.stem}-readings"), overwrite)
