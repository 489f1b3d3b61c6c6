"""Views of recordings, grids, current images and dipoles. Each is a matplotlib figure."""

from .arrays import draw_array
from .currents import draw_activation, draw_currents, draw_depth_scan
from .ellipsoids import draw_ellipsoids
from .grids import draw_grid
from .maps import draw_map, draw_montage, track_peaks
from .mri import Mri, read_mri
from .traces import draw_butterfly, draw_traces

__all__ = [
    "Mri",
    "draw_activation",
    "draw_array",
    "draw_butterfly",
    "draw_currents",
    "draw_depth_scan",
    "draw_ellipsoids",
    "draw_grid",
    "draw_map",
    "draw_montage",
    "draw_traces",
    "read_mri",
    "track_peaks",
]
