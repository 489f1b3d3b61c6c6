"""`gradkit image`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from . import Out, Overwrite


def _text(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def command(
    evoked: Annotated[Path, typer.Argument(help="An average or epochs: FIF, a table or NumPy.")],
    method: Annotated[
        str, _text("minimum-norm|disc", "The whole brain, or iterated currents on a disc.")
    ] = "minimum-norm",
    time: Annotated[str | None, _text('"80 ms"', "When to show. By default, at the peak.")] = None,
    window: Annotated[
        str | None, _text('"60 ms,200 ms"', "The span to image. By default, from time zero.")
    ] = None,
    condition: Annotated[str | None, _text("NAME", "As in gradkit localise.")] = None,
    channels: Annotated[str | None, _text("meg|mag|grad|eeg", "As in gradkit localise.")] = None,
    bad: Annotated[list[str] | None, _text("NAME", "As in gradkit localise.")] = None,
    band: Annotated[str | None, _text('"2 Hz,30 Hz"', "Two edges, or four ramp corners.")] = None,
    baseline: Annotated[bool, typer.Option("--baseline", help="As in gradkit localise.")] = False,
    noise: Annotated[str | None, _text("MODEL", "As in gradkit localise.")] = None,
    cov: Annotated[Path | None, _text("FILE", "As in gradkit localise.")] = None,
    array: Annotated[str | None, _text("FILE", "As in gradkit localise.")] = None,
    origin: Annotated[str | None, _text("X,Y,Z", "The sphere's centre, in metres.")] = None,
    radius: Annotated[str | None, _text('"8 cm"', "Of the source grid, or of the disc.")] = None,
    spacing: Annotated[str | None, _text('"7 mm"', "Between sources.")] = None,
    rule: Annotated[
        str | None,
        _text("NAME", "For λ: snr, trace, relative, fixed, l-curve, equal-snr, rank or threshold."),
    ] = None,
    value: Annotated[float | None, _text("X", "The rule's value; for a disc, ζ̄.")] = None,
    depth_weighting: Annotated[
        float | None, _text("P", "Minimum norm: the exponent, 0.5 by default.")
    ] = None,
    depth: Annotated[
        str | None, _text('"4 cm"', "Disc: below the sensors. By default it is scanned.")
    ] = None,
    towards: Annotated[
        str | None, _text("X,Y,Z", "Disc: its axis from the origin. By default, through the peak.")
    ] = None,
    cone: Annotated[
        str | None, _text('"60 deg"', "Disc: use the channels within this angle of its axis.")
    ] = None,
    iterations: Annotated[
        int | None, _text("N", "Disc: 0 for the zero iterate; 1 by default.")
    ] = None,
    prior_width: Annotated[
        str | None, _text('"3 cm"', "Disc: s.d. of a centred prior, against rim artefacts.")
    ] = None,
    regions: Annotated[int, _text("N", "Active regions to find.")] = 3,
    side: Annotated[str | None, _text('"3 cm"', "Of each region.")] = None,
    mri: Annotated[Path | None, _text("FILE", "A backdrop: NIfTI or MGZ.")] = None,
    trans: Annotated[Path | None, _text("FILE", "The head-to-MRI transform (-trans.fif).")] = None,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Image the currents behind an evoked response, and find its active regions."""
    given = dict(locals())
    from ..console import carry_out, friendly_errors
    from ..work.image import image_job

    with friendly_errors():
        stem = evoked.name.partition(".")[0]
        carry_out(image_job(given), out or Path("results", f"{stem}-{method}"), overwrite)
