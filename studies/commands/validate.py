"""`gradkit validate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from . import Out, Overwrite, Scheduler, Threads

FAILED, INSTRUMENT_FAULT = 1, 3


def _flag(name: str, words: str) -> Any:
    return typer.Option(name, help=words)


def _file(words: str) -> Any:
    return typer.Option(metavar="FILE", help=words)


def command(
    bench: Annotated[Path, typer.Argument(help="A bench file, as `gradkit new bench` prints.")],
    dry_run: Annotated[bool, _flag("--dry-run", "Show the plan and its duration only.")] = False,
    drive_only: Annotated[
        bool, _flag("--drive-only", "Step the wires and log the schedule; measure nothing.")
    ] = False,
    recording: Annotated[Path | None, _file("Judge a recording of a drive-only run.")] = None,
    schedule: Annotated[Path | None, _file("Its schedule, if not the one in --out.")] = None,
    analyse: Annotated[
        Path | None, _file("Judge a finished journal or a readings file, with no instruments.")
    ] = None,
    remeasure: Annotated[
        bool, _flag("--remeasure", "Start afresh. The old journal is kept under another name.")
    ] = False,
    make_safe: Annotated[
        bool, _flag("--make-safe", "Only turn the source off and open the relays.")
    ] = False,
    serve: Annotated[
        bool, _flag("--serve", "Only run the virtual bench, and print its addresses.")
    ] = False,
    out: Out = None,
    overwrite: Overwrite = False,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Measure a built array on the bench, and say whether it performs as predicted.

    Run it again to resume. Exit status: 0 passed, 1 failed, 2 bad input, 3 an instrument fault.
    """
    from ...instruments import InstrumentError
    from ...sim import InputError
    from ..console import carry_out, friendly_errors
    from ..work.bench import jobs, measuring
    from ..work.bench.setup import Bench

    out = out or Path("results", bench.stem)
    with friendly_errors():
        modes = dry_run, recording, analyse, make_safe, serve
        if sum(map(bool, modes)) > 1 or (schedule and not recording):
            raise InputError(
                "Give one at most of --dry-run, --recording, --analyse, --make-safe and --serve, "
                "and --schedule only with --recording."
            )
        if not make_safe:
            measuring.warn_if_left_live(analyse or out / measuring.JOURNAL)
        loaded = Bench.load(bench, drive_only=drive_only or bool(recording))
        try:
            if make_safe:
                measuring.make_safe(loaded, out)
                return typer.echo("The source is off and the relays are open.")
            loaded.check()
            if dry_run:
                return typer.echo(measuring.describe_plan(loaded, None if remeasure else out))
            if serve:
                return measuring.serve(loaded, typer.echo)
            if recording:
                job = jobs.recording_job(loaded, recording, schedule or out / measuring.SCHEDULE)
                overwrite = overwrite or jobs.holds_only_a_schedule(out)
            elif analyse:
                job = jobs.analysing_job(loaded, analyse)
                overwrite = overwrite or analyse.resolve() == (out / measuring.JOURNAL).resolve()
            else:
                job, overwrite = jobs.measuring_job(loaded, remeasure), overwrite or remeasure
            outcome = carry_out(job, out, overwrite, threads, scheduler)
        except InstrumentError as error:
            notes = getattr(error, "__notes__", ())
            typer.echo(" ".join([f"Instrument fault: {error}", *notes]), err=True)
            raise typer.Exit(INSTRUMENT_FAULT) from error
        except BaseException as error:
            for note in getattr(error, "__notes__", ()):
                typer.echo(note, err=True)
            raise
    if outcome.results.get("verdict") == "fail":
        raise typer.Exit(FAILED)
    return None
