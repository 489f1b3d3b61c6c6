"""Distributed inverses: minimum norm, iterated current analysis, regions, and a dipole finder."""

from .discs import DepthScan, DiscFit, SourceDisc, depth_scan, distributed_currents
from .images import CurrentImage, activation_curve, active_regions
from .operator import Inverse, RegionFilters, minimum_norm, region_filters

__all__ = [
    "CurrentImage",
    "DepthScan",
    "DiscFit",
    "Inverse",
    "RegionFilters",
    "SourceDisc",
    "activation_curve",
    "active_regions",
    "depth_scan",
    "distributed_currents",
    "minimum_norm",
    "region_filters",
]
