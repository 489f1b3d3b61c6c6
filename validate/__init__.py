"""Bench procedures, and the comparison of a built array with its prediction."""

from .comparison.findings import Finding, Limits
from .comparison.verdict import Verdict, assess
from .procedure.acquisition import acquire
from .procedure.journal import Journal
from .procedure.plan import Plan, Wiring
from .procedure.station import Station
from .registration import Registration, read_traces, register_rig
from .response import Correction, FrequencyResponse, coherence_noise, read_response
from .signals.amplitude import Amplitudes, estimate_amplitudes
from .signals.phasors import signed_readings
from .signals.recorded import read_schedule, recorded_phasors
from .signals.welch import equivalent_white_noise, welch_amplitudes

__all__ = [
    "Amplitudes",
    "Correction",
    "Finding",
    "FrequencyResponse",
    "Journal",
    "Limits",
    "Plan",
    "Registration",
    "Station",
    "Verdict",
    "Wiring",
    "acquire",
    "assess",
    "coherence_noise",
    "equivalent_white_noise",
    "estimate_amplitudes",
    "read_response",
    "read_schedule",
    "read_traces",
    "recorded_phasors",
    "register_rig",
    "signed_readings",
    "welch_amplitudes",
]
