"""Recordings, continuous, epoched or averaged: tables, NumPy files and whatever MNE reads."""

from .files import as_recording, read_recording, write_recording
from .recording import Recording

__all__ = ["Recording", "as_recording", "read_recording", "write_recording"]
