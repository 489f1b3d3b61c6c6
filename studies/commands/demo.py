"""`gradkit demo`."""

from pathlib import Path
from typing import Annotated

import typer

from . import Out, Overwrite


def command(
    out: Out = None,
    overwrite: Overwrite = False,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the simulated faults.")] = 1,
) -> None:
    """Predict, simulate and calibrate the 19-channel Aston array."""
    from ..console import carry_out, friendly_errors
    from ..work.calibration import demo_job

    with friendly_errors():
        carry_out(demo_job(seed), out or Path("results", "demo"), overwrite)
