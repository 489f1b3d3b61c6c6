"""Recordings through MNE: FIF, KIT, CTF, 4D and the rest of what it reads."""

import secrets
import shutil
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...sim.errors import InputError, InputWarning, abridge, suggest
from .channels import Found
from .recording import Form, Recording, check_size

_ROLES = dict.fromkeys(("mag", "grad", "eeg"), "signal") | {"ref_meg": "reference"}
_UNITS = {"mag": "T", "grad": "T/m", "ref_meg": "T"} | dict.fromkeys(("eeg", "eog", "ecg"), "V")
_QUIET = {"verbose": "error"}


def import_mne(purpose: str) -> Any:
    """The mne package, or an error that says `purpose` needs it."""
    try:
        import mne
    except ImportError as error:
        raise InputError(
            f"{purpose} needs MNE-Python, which is not installed. Install gradkit's 'mne' extra: "
            'pip install "gradkit[mne]".'
        ) from error
    return mne


def _companion(path: Path, *patterns: str) -> Path | None:
    return next((each for p in patterns for each in sorted(path.parent.glob(p))), None)


def _bti_data(folder: Path) -> Path:
    found = [each for p in ("[ce],*", "*pdf*") for each in sorted(folder.glob(p))]
    if len(found) != 1:
        raise InputError(
            f"{folder}: this folder is neither a CTF dataset (.ds) nor one 4D run. Give the "
            "recording's own file."
        )
    return found[0]


def _is_bti(path: Path) -> bool:
    return path.name.startswith(("c,", "e,")) or not path.suffix


def companions(path: Path) -> list[Path]:
    """The files beside a 4D recording that are read with it: its config, and any head shape."""
    if path.is_dir() or not _is_bti(path):
        return []
    twin = path.with_name(path.name.replace("pdf", "config"))
    config = twin if twin != path and twin.exists() else _companion(path, "config", "*config*")
    if config is None:
        raise InputError(
            f"{path}: the format is not recognised. A 4D recording needs its 'config' file in "
            "the same folder; other files need their usual extension."
        )
    shape = _companion(path, "hs_file", "*_hs_*")
    return [config] if shape is None else [config, shape]


def _condition(evokeds: list[Any], condition: str | int | None, path: Path) -> Any:
    names = [str(each.comment) for each in evokeds]
    if condition is None:
        if len(names) > 1:
            warnings.warn(
                f"{path} holds the conditions {abridge(names)}. The first is used; name another "
                "as the condition.",
                InputWarning,
                stacklevel=2,
            )
        return evokeds[0]
    numbered = {str(k): k for k in range(len(names))}
    known = numbered | {name.casefold(): k for k, name in reversed(list(enumerate(names)))}
    if str(condition).casefold() not in known:
        hint = suggest(str(condition), names)
        raise InputError(f"{path}: there is no condition '{condition}'. {hint}")
    return evokeds[known[str(condition).casefold()]]


def _open_kit(mne: Any, path: Path) -> Any:
    try:
        return mne.io.read_raw_kit(path, **_QUIET)
    except TypeError:  # how MNE says that the file holds epochs
        count = mne.io.kit.kit.get_kit_info(path, False, **_QUIET)[1]["n_epochs"]
        events = np.column_stack([np.arange(count), np.zeros(count, int), np.ones(count, int)])
        return mne.read_epochs_kit(path, events, **_QUIET)


def _open(mne: Any, path: Path, condition: str | int | None) -> Any:
    name = path.name.casefold()
    if name.endswith((".fif", ".fif.gz")):
        with mne.use_log_level("error"):
            content = mne.what(path)
        if content == "evoked":
            return _condition(mne.read_evokeds(path, **_QUIET), condition, path)
        if content == "epochs":
            epochs = mne.read_epochs(path, proj=False, **_QUIET)
            if condition is not None and condition not in epochs.event_id:
                hint = suggest(str(condition), epochs.event_id)
                raise InputError(f"{path}: there is no condition '{condition}'. {hint}")
            return epochs if condition is None else epochs[condition]
        return mne.io.read_raw_fif(path, allow_maxshield="yes", **_QUIET)
    if name.endswith((".sqd", ".con")):
        return _open_kit(mne, path)
    if name.endswith((".meg4", ".res4")):
        return mne.io.read_raw_ctf(path.parent, **_QUIET)
    if not _is_bti(path):
        return mne.io.read_raw(path, **_QUIET)
    path = _bti_data(path) if path.is_dir() else path
    config, *shape = (str(each.resolve()) for each in companions(path))
    return mne.io.read_raw_bti(path, config, shape[0] if shape else None, **_QUIET)


def read_vendor(path: Path, condition: str | int | None) -> Found:
    """The recording in a file or folder that MNE reads."""
    mne = import_mne(f"{path}: reading this file")
    try:
        return from_mne(_open(mne, path, condition), str(path))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file fails anywhere in MNE's readers
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0].rstrip(".:")
        raise InputError(
            f"{path}: MNE cannot read it as a recording ({cause}). Check that the file is whole "
            "and has its usual extension."
        ) from error


def from_mne(source: Any, label: str) -> Found:
    """The content of a `Raw`, `Epochs` or `Evoked`, which is left as it is."""
    mne = import_mne(label)
    form: Form
    if isinstance(source, mne.Evoked):
        form, data = "average", source.data[None].copy()
    elif isinstance(source, mne.BaseEpochs):
        source = source if source.preload else source.copy().drop_bad(**_QUIET)
        form, data = "epochs", source.get_data(copy=True, **_QUIET)
    else:
        check_size(len(source.ch_names) * source.n_times, label)
        form, data = "continuous", source.get_data(**_QUIET)[None]
    types = source.get_channel_types()
    return Found(
        data,
        float(source.info["sfreq"]),
        list(source.ch_names),
        [_UNITS.get(kind, "") for kind in types],
        form,
        float(source.times[0]),
        [_ROLES.get(kind, "other") for kind in types],
        types,
        tuple(source.info["bads"]),
        source,
    )


def to_mne(recording: Recording) -> Any:
    """A copy of `recording.mne` that holds the recording's samples and bad channels."""
    result = recording.mne.copy()
    result.info["bads"] = list(recording.bads)
    if recording.form == "average":
        result.data = recording.data[0].copy()
        return result
    data = recording.data if recording.form == "epochs" else recording.data[0]
    with import_mne(recording.label).use_log_level("error"):
        return result.load_data().apply_function(lambda _: data, "all", channel_wise=False)


def write_fif(path: Path, recording: Recording) -> None:
    """Write FIF, through a draft folder because MNE splits large files and names the parts."""
    if recording.mne is None:
        raise InputError(f"{path}: only what MNE read can be written as FIF. Use .npz or .csv.")
    draft = path.parent / f".draft-{secrets.token_hex(4)}"
    draft.mkdir(parents=True)
    try:
        precision = {} if recording.form == "average" else {"fmt": "double"}
        to_mne(recording).save(draft / path.name, **precision, **_QUIET)
        for part in sorted(draft.iterdir(), key=lambda each: each.name == path.name):
            part.replace(path.parent / part.name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
