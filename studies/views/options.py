"""Command-line options that `gradkit view` and `gradkit image` share."""

from typing import Any

import numpy as np

from ...analyse.imaging.images import in_window, samples_at
from ...sim import InputError
from ...sim.checks import Floats, whole
from ..localise.request import quantities


def band_edges(text: str | None) -> Any:
    """Two abrupt edges, or four corners of linear ramps, as the low and high of `band_pass`."""
    if text is None or text.count(",") != 3:
        return quantities(text, "--band", "Hz", 2)
    corners = quantities(text, "--band", "Hz", 4)
    if list(corners) != sorted(corners):
        raise InputError(f"--band's four corners must be in rising order; got '{text}'.")
    return corners[:2], corners[2:]


def montage_times(times: Floats, window: tuple[float, float] | None, count: int) -> Floats:
    """Up to `count` of `times`, evenly spread over `window`."""
    inside = times[in_window(times, window)]
    spread = np.linspace(inside[0], inside[-1], min(whole(count, "--maps"), len(inside)))
    return times[np.unique(samples_at(times, spread))]
