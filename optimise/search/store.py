"""A search's store: an Optuna journal that one process writes, and that holds whole trials only.

A trial is appended as one line once it is scored, so a kill leaves no running trial to recover:
at worst a torn last line, which is dropped.
"""

import math
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage

from ...sim import InputError
from ...sim.support.storage import atomic_path
from .trials import Score, Trial

FORMAT_VERSION = 1
STUDY_NAME = "gradkit"


def as_optuna(trial: Trial, distributions: dict[str, Any], objectives: int) -> Any:
    """`trial` as a finished Optuna trial."""
    return optuna.trial.create_trial(
        params=dict(trial.parameters),
        distributions=distributions,
        values=list(trial.score.values) or [math.inf] * objectives,
        constraints=dict(trial.score.constraints),
        user_attrs=dict(trial.score.details),
    )


def _from_optuna(stored: Any) -> Trial:
    values = [value for value in stored.values if math.isfinite(value)]
    return Trial(stored.number, stored.params, Score(values, stored.constraints, stored.user_attrs))


class _AlreadyLocked:
    """Stands in for Optuna's lock file, which a kill would leave behind."""

    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        pass


def _storage(path: Path) -> JournalStorage:
    lock: Any = _AlreadyLocked()
    return JournalStorage(JournalFileBackend(str(path), lock))


@contextmanager
def _sole_writer(path: Path) -> Iterator[None]:
    # SQLite's file lock works on every platform, and ends with the process that holds it.
    path.parent.mkdir(parents=True, exist_ok=True)
    lock_file = path.with_name(f".{path.name}.lock")
    lock_file.touch()
    with closing(sqlite3.connect(lock_file, timeout=0, isolation_level=None)) as lock:
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            raise InputError(
                f"{path} is in use by another run. Wait for it, or choose another --out."
            ) from error
        yield


@dataclass(frozen=True)
class Store:
    """An open store."""

    study: optuna.Study

    def trials(self) -> list[Trial]:
        """What it holds, in order."""
        return [_from_optuna(stored) for stored in self.study.get_trials(deepcopy=False)]

    def append(self, trial: Any) -> None:
        """Add a finished Optuna trial, and flush it to the disk."""
        self.study.add_trial(trial)


def _create(path: Path, identity: str, objectives: Sequence[str]) -> None:
    with atomic_path(path) as draft:
        study = optuna.create_study(
            storage=_storage(draft),
            study_name=STUDY_NAME,
            directions=["minimize"] * len(objectives),
        )
        study.set_user_attr("format_version", FORMAT_VERSION)
        study.set_user_attr("fingerprint", identity)
        study.set_user_attr("objectives", list(objectives))


def _load(path: Path, identity: str) -> Store:
    remedy = "Choose another --out, or add --overwrite to start again."
    try:
        study = optuna.load_study(study_name=STUDY_NAME, storage=_storage(path))
        stored = study.user_attrs
        newer = stored["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError, AssertionError) as error:
        raise InputError(f"{path} is damaged, or is not a search store. {remedy}") from error
    if newer:
        raise InputError(f"{path} was written by a newer gradkit. Upgrade to resume it.")
    if stored.get("fingerprint") != identity:
        raise InputError(f"{path} holds the trials of a different study. {remedy}")
    with path.open("rb+") as journal:
        journal.truncate(journal.read().rfind(b"\n") + 1)
    return Store(study)


@contextmanager
def open_store(
    path: Path, identity: str, objectives: Sequence[str], overwrite: bool
) -> Iterator[Store]:
    """The store of the study `identity`. Any other at `path` is refused, unless `overwrite`."""
    with _sole_writer(path):
        if not path.exists():
            _create(path, identity, objectives)
        try:
            store = _load(path, identity)
        except InputError:
            if not overwrite:
                raise
            _create(path, identity, objectives)
            store = _load(path, identity)
        yield store
