"""The drivers that come with gradkit. None has met hardware."""

from ..roles import Driver
from .digitisers import Keysight34465A, KeysightDAQM909A
from .lockins import SR830, SR860
from .sources import Keithley6221, Keysight33220A, Keysight33500B
from .switches import Keysight34970A, KeysightDAQ970A

BUILT_IN: dict[str, type[Driver]] = {
    "33500b": Keysight33500B,
    "33220a": Keysight33220A,
    "6221": Keithley6221,
    "34970a": Keysight34970A,
    "daq970a": KeysightDAQ970A,
    "sr830": SR830,
    "sr860": SR860,
    "34465a": Keysight34465A,
    "daqm909a": KeysightDAQM909A,
}

__all__ = [
    "SR830",
    "SR860",
    "Keithley6221",
    "Keysight33220A",
    "Keysight33500B",
    "Keysight34465A",
    "Keysight34970A",
    "KeysightDAQ970A",
    "KeysightDAQM909A",
]
