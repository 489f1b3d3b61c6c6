"""Distributed inverses: minimum norm, iterated current analysis, regions, and a dipole finder."""

from .charts import SphericalMap
from .discs import DepthScan, DiscFit, SourceDisc, depth_scan, distributed_currents
from .finder import dipole_starts, edge_and_dot
from .images import CurrentImage, activation_curve, active_regions
from .operator import Inverse, RegionFilters, minimum_norm, region_filters

__all__ = [
    "CurrentImage",
    "DepthScan",
    "DiscFit",
    "Inverse",
    "RegionFilters",
    "SourceDisc",
    "SphericalMap",
    "activation_curve",
    "active_regions",
    "depth_scan",
    "dipole_starts",
    "distributed_currents",
    "edge_and_dot",
    "minimum_norm",
    "region_filters",
]
