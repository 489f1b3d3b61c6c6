"""The distributed inverses that `gradkit localise --image` adds."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...analyse.imaging import (
    CurrentImage,
    SourceDisc,
    active_regions,
    depth_scan,
    distributed_currents,
    minimum_norm,
)
from ...sim.checks import Floats, Ints
from ...sim.head import source_grid
from ...sim.head.background import BRAIN_SHARE
from ..reporting import Report
from ..reporting.localisation import mm
from ..views import Mri, draw_activation, draw_currents, draw_depth_scan
from .setting import Setting

_SPACING = 0.008
_DEPTH_STEP = 0.0025
_DEPTH_WEIGHTING = 0.7


def _brain_radius(setting: Setting) -> float:
    return min(BRAIN_SHARE * (setting.head_radius or 0.09), 0.97 * setting.forward.reach)


def add_image(
    report: Report,
    setting: Setting,
    method: str,
    towards: Floats,
    samples: Ints,
    time: float,
    mri: Mri | None,
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Image `samples` and show the one at `time`. A disc is centred under the point `towards`.

    Returns the figures for results.json, and the active regions.
    """
    forward, response, radius = setting.forward, setting.response, _brain_radius(setting)
    data, times = response.data[:, samples], response.times[samples]
    shown = int(np.argmin(abs(times - time)))
    options: dict[str, Any] = {"noise": setting.noise, "projector": setting.projector}
    results: dict[str, Any] = {"method": method}
    report.heading("Distributed currents")
    if method == "minimum-norm":
        grid = source_grid(forward.origin, radius, _SPACING)
        inverse = minimum_norm(forward.lead_field(grid), depth=_DEPTH_WEIGHTING, **options)
        image = CurrentImage(grid, inverse.apply(data), times)
        caption = (
            f"Minimum norm on a grid of {mm(_SPACING)}, with depth weighting {_DEPTH_WEIGHTING}."
        )
    else:
        disc = SourceDisc.under(forward, 0.0, towards=towards - forward.origin)
        height = float(np.linalg.norm(disc.top - forward.origin))
        depths = height - np.arange(radius, 0.4 * radius, -_DEPTH_STEP)
        scan = depth_scan(forward, data[:, shown], disc, depths, **options)
        image = distributed_currents(forward, data, scan.best.disc, times=times, **options).image
        results["depth_m"] = scan.best.disc.depth
        report.figure(partial(draw_depth_scan, scan), "The disc's depth is that of least misfit.")
        caption = "The first iterate, on a disc that faces the strongest dipole."
    regions = active_regions(image)
    results["peak_m"] = image.peaks[shown]
    report.figure(partial(draw_currents, image, time, regions=regions, mri=mri), caption)
    if len(times) > 1:
        report.figure(
            partial(draw_activation, image, regions), "The active regions over the window."
        )
    return results, regions
