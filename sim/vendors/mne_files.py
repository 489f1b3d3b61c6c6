"""Opening the files that MNE reads, for their channel descriptions."""

from pathlib import Path
from typing import Any

from ..errors import InputError

_FIF = (".fif", ".fif.gz")
_RECORDINGS = (".sqd", ".con", ".ds", ".meg4", ".res4", ".bin")


def import_mne() -> Any:
    """The `mne` module, or an error that says how to install it."""
    try:
        import mne
    except ImportError as error:
        raise InputError("This needs MNE-Python. Install it: pip install 'gradkit[mne]'") from error
    return mne


def is_fif(path: Path) -> bool:
    """Whether `path` is named as a FIF file."""
    return path.name.casefold().endswith(_FIF)


def _bti_config(path: Path) -> Path | None:
    """The configuration beside a 4D data file, which has no suffix to know it by."""
    names = [path.name.replace("pdf", "config")] if "pdf" in path.name else []
    names += ["config"] if path.name[:2] in ("c,", "e,") else []
    return next((path.with_name(n) for n in names if path.with_name(n).is_file()), None)


def mne_reads(path: Path) -> bool:
    """Whether `path` is named as a file that holds MEG geometry for MNE."""
    return is_fif(path) or path.suffix.casefold() in _RECORDINGS or bool(_bti_config(path))


def open_raw(path: Path) -> Any:
    """A continuous recording, with its samples left on the disk."""
    io = import_mne().io
    if config := _bti_config(path):
        shape = path.with_name("hs_file")
        return io.read_raw_bti(path, config, shape if shape.is_file() else None, verbose="error")
    if is_fif(path):
        return io.read_raw_fif(path, allow_maxshield="yes", verbose="error")
    inside_ctf_folder = path.suffix.casefold() in (".meg4", ".res4")
    return io.read_raw(path.parent if inside_ctf_folder else path, verbose="error")


def unreadable(path: Path, error: Exception) -> InputError:
    """The message for a file on which one of MNE's readers failed."""
    if not path.exists():
        return InputError(f"{path}: there is no such file. Check the path.")
    return InputError(
        f"{path}: MNE cannot read it ({str(error).strip() or type(error).__name__}). Check that "
        "it is whole, is what its name says, and has its companion files beside it."
    )


def read_info(path: Path) -> Any:
    """The `mne.Info` of any FIF file, or of a vendor's recording."""
    mne = import_mne()
    try:
        return mne.io.read_info(path, verbose="error") if is_fif(path) else open_raw(path).info
    except Exception as error:  # a damaged file fails anywhere in MNE's readers
        raise unreadable(path, error) from error
