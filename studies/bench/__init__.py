"""The bench file, and the work of `gradkit validate` and the commands that go with it.

This module loads on every start, for the arguments that those commands share.
"""

from pathlib import Path
from typing import Annotated

import typer

RecordingPath = Annotated[Path, typer.Argument(help="A table, a NumPy file, or what MNE reads.")]
Rate = Annotated[
    str | None, typer.Option(metavar="FREQUENCY", help="Sampling rate, if the file has none.")
]
Unit = Annotated[str | None, typer.Option(help="Such as fT, if the file has none.")]
