"""The one type that every recording is read into."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any, Literal

import numpy as np

from ...sim.files.units import unit_factor
from ...sim.support import checks
from ...sim.support.checks import Floats, Ints
from ...sim.support.errors import InputError, abridge, suggest

Form = Literal["continuous", "epochs", "average"]
ROLES = ("signal", "reference", "other")
MOST_VALUES = 2_000_000_000

_TYPES = {"T": "mag", "T/m": "grad", "V": "volts"}
_REFERENCE = re.compile(r"ref", re.IGNORECASE)
_NOT_MEG = re.compile(r"sti[\W\d_]|sti$|stim|trig|event|marker|samples?$|index$|e[ocm]g|misc", re.I)


@dataclass(frozen=True, eq=False)
class Recording:
    """Named channels sampled at `rate` hertz.

    Parameters
    ----------
    data : (epochs, channels, samples), in `units`. A continuous record or an average is one epoch.
    roles : for each channel "signal" (MEG or EEG), "reference" or "other" (triggers and the like).
    units : for each channel "T", "T/m", "V", or "" where the file states none.
    types : MNE's channel types; in other files "mag", "grad", "volts" or "misc", by unit.
    bads : names of channels marked bad. Only these and "other" channels may hold NaN.
    form : "continuous", "epochs" or "average".
    start : time of each epoch's first sample, seconds.
    label : the file's name, or what else to call the recording in messages.
    provenance : "simulated" if the file says so, as an npz file can.
    mne : the `Raw`, `Epochs` or `Evoked` that was read, if any.
    layout : what a table or NumPy file needs to be written back as it came.
    """

    data: Floats
    rate: float
    names: tuple[str, ...]
    roles: tuple[str, ...]
    units: tuple[str, ...]
    types: tuple[str, ...]
    bads: tuple[str, ...] = ()
    form: Form = "continuous"
    start: float = 0.0
    label: str = "The recording"
    provenance: Literal["measured", "simulated"] = "measured"
    mne: Any = None
    layout: Any = None

    def __post_init__(self) -> None:
        checks.positive(self.rate, f"{self.label}: the sampling rate")
        checks.within_limit(len(self.names), "channels", self.label)
        checks.distinct(self.names, "channel")
        counts = {len(each) for each in (self.names, self.roles, self.units, self.types)}
        if self.data.ndim != 3 or counts != {self.data.shape[1]} or not self.data.size:
            raise InputError(
                f"{self.label}: data of shape {self.data.shape} do not match {len(self.names)} "
                "channels. Give (epochs, channels, samples), with one name and role a channel."
            )
        for role in set(self.roles):
            checks.one_of(role, ROLES, "role")
        self._check_finite()

    def _check_finite(self) -> None:
        used = np.concatenate([self.pick("signal"), self.pick("reference")])
        broken = [k for k in used if not np.isfinite(self.data[:, k]).all()]
        if broken:
            epoch, sample = np.argwhere(~np.isfinite(self.data[:, broken[0]]))[0]
            place = f" of epoch {epoch + 1}" if self.form == "epochs" else ""
            raise InputError(
                f"{self.label}: there are NaNs, gaps or infinities in channel "
                f"{abridge(self.names[k] for k in broken)}, first at {self.times[sample]:.6g} s"
                f"{place}. Mark such channels bad, or cut or fill the gaps."
            )

    @property
    def times(self) -> Floats:
        """(samples,): seconds within an epoch."""
        return self.start + np.arange(self.data.shape[2], dtype=np.float64) / self.rate

    def pick(self, role: str = "signal", types: Iterable[str] | None = None) -> Ints:
        """Indices of the channels in `role` that are not bad, and if given of these `types`."""
        wanted, bads = set(self.types if types is None else types), set(self.bads)
        channels = zip(self.names, self.roles, self.types, strict=True)
        good = [r == role and kind in wanted and name not in bads for name, r, kind in channels]
        return np.flatnonzero(good)

    def with_data(self, data: Floats) -> "Recording":
        """The same channels with other samples. `mne` still holds the old ones."""
        return replace(self, data=data)

    def with_references(self, references: Iterable[str | int]) -> "Recording":
        """The same recording with these names, wildcards or indices as its only references."""
        roles = reassigned(self.roles, self.names, references, self.label)
        return replace(self, roles=tuple(roles))

    def epoched(self, samples: int) -> "Recording":
        """A continuous record cut into whole epochs of `samples`; the remainder is left out."""
        count = self.data.shape[2] // checks.whole(samples, "The epoch's samples", 2)
        if self.form != "continuous":
            raise InputError(f"{self.label}: it is not continuous, so it cannot be cut in epochs.")
        if not count:
            raise InputError(
                f"{self.label}: its {self.data.shape[2]} samples do not fill one epoch of "
                f"{samples}. Shorten the epoch, or record for longer."
            )
        cut = self.data[0, :, : count * samples].reshape(len(self.names), count, samples)
        return replace(self, data=cut.swapaxes(0, 1), form="epochs", start=0.0, layout=None)


def match_channels(patterns: Iterable[str | int], names: Sequence[str], label: str) -> list[str]:
    """The `names` given as themselves, by wildcard ("REF*"), by index, or as a range ("3-5")."""
    found: list[str] = []
    for each in [patterns] if isinstance(patterns, str) else patterns:
        if not isinstance(each, str):
            hits = [names[each]] if -len(names) <= each < len(names) else []
        elif each in names:
            hits = [each]
        elif span := re.fullmatch(r"(\d{1,9})-(\d{1,9})", each):
            hits = [n for n in names if n.isdecimal() and int(span[1]) <= int(n) <= int(span[2])]
        else:
            hits = [name for name in names if fnmatchcase(name.casefold(), each.casefold())]
        if not hits:
            raise InputError(f"{label}: there is no channel '{each}'. {suggest(str(each), names)}")
        found += hits
    return list(dict.fromkeys(found))


def reassigned(
    roles: Sequence[str], names: Sequence[str], references: Iterable[str | int], label: str
) -> list[str]:
    """`roles` with `references` as the only references. Former ones become "other"."""
    chosen = set(match_channels(references, names, label))
    return [
        "reference" if name in chosen else "other" if role == "reference" else role
        for name, role in zip(names, roles, strict=True)
    ]


def role_by_name(name: str) -> str:
    """The role of a channel in a file that states none."""
    return "reference" if _REFERENCE.match(name) else "other" if _NOT_MEG.match(name) else "signal"


def si_unit(unit: str) -> tuple[str, float] | None:
    """The SI unit of which `unit` is a multiple, and that multiple; None if it is no such unit."""
    found = ((si, unit_factor(unit, si)) for si in ("T", "V", "T/m") if unit)
    return next(((si, factor) for si, factor in found if factor), None)


def type_by_unit(si: str) -> str:
    """The channel type that an SI unit implies."""
    return _TYPES.get(si, "misc")


def check_size(values: int, label: str) -> None:
    """Refuse a recording too large to hold in memory."""
    if values > MOST_VALUES:
        raise InputError(
            f"{label}: {values:,} values (channels × samples) is past the limit of "
            f"{MOST_VALUES:,}. Split the recording."
        )
