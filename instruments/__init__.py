"""Bench instruments by role, over PyVISA. Subclass a role to add a driver."""

from .errors import InstrumentError, SettingError
from .link import Clock, Link
from .registry import driver_class
from .roles import CurrentSource, Detector, Driver, Phasors, Switch, Waveforms, option

__all__ = [
    "Clock",
    "CurrentSource",
    "Detector",
    "Driver",
    "InstrumentError",
    "Link",
    "Phasors",
    "SettingError",
    "Switch",
    "Waveforms",
    "driver_class",
    "option",
]
