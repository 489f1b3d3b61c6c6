"""`gradkit run`."""

from pathlib import Path
from typing import Annotated

import typer

from . import Out, Overwrite, Scheduler, Threads


def command(
    study: Annotated[Path, typer.Argument(help="A study file, as `gradkit new` prints.")],
    out: Out = None,
    overwrite: Overwrite = False,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a simulation or optimisation study. Run it again to resume."""
    from ..console import carry_out, friendly_errors
    from ..study_file import study_job

    with friendly_errors():
        job = study_job(study)
        carry_out(job, out or Path("results", study.stem), overwrite, threads, scheduler)
