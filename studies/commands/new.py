"""`gradkit new`."""

from importlib.resources import files
from typing import Annotated

import typer

_TEMPLATES = {
    entry.name.removesuffix(".toml"): entry
    for entry in sorted(files("gradkit.studies.kinds").iterdir(), key=lambda entry: entry.name)
    if entry.name.endswith(".toml")
}


def command(kind: Annotated[str, typer.Argument(help=f"One of: {', '.join(_TEMPLATES)}.")]) -> None:
    """Print a commented study file that runs as it is."""
    if kind not in _TEMPLATES:
        from ...sim.support.checks import one_of
        from ..console import friendly_errors

        with friendly_errors():
            one_of(kind, _TEMPLATES, "kind")
    typer.echo(_TEMPLATES[kind].read_bytes(), nl=False)
