"""Evoked responses: rejection, noise, trials needed, rhythms, peaks and whether they are normal."""

from .artefacts import reject_artefacts
from .catalogue import decode_catalogue, encode_catalogue, trials_between
from .filtering import Filtering, sliding_mean
from .norm_files import read_norms, write_norms
from .norms import NormativeModel, Score, bennett_norms
from .peaks import global_field_power, pick_peaks
from .rhythm import Rhythm, autocorrelation, rhythm_frequency
from .snr import SignalToNoise, baseline_snr, measure_snr, trials_needed

__all__ = [
    "Filtering",
    "NormativeModel",
    "Rhythm",
    "Score",
    "SignalToNoise",
    "autocorrelation",
    "baseline_snr",
    "bennett_norms",
    "decode_catalogue",
    "encode_catalogue",
    "global_field_power",
    "measure_snr",
    "pick_peaks",
    "read_norms",
    "reject_artefacts",
    "rhythm_frequency",
    "sliding_mean",
    "trials_between",
    "trials_needed",
    "write_norms",
]
