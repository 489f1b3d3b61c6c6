"""Which regions drive which: a filter bank, log envelopes, their lags, and a directed graph."""

from .bank import Bands, FilterBank
from .envelopes import EnvelopePlan, Envelopes
from .graph import Graph, find_graph
from .latency import Latency, estimate_latency
from .null import BetaNull, white_null
from .recovery import Recovery, Rehearsal
from .regions import Regions, RegionSignals

__all__ = [
    "Bands",
    "BetaNull",
    "EnvelopePlan",
    "Envelopes",
    "FilterBank",
    "Graph",
    "Latency",
    "Recovery",
    "RegionSignals",
    "Regions",
    "Rehearsal",
    "estimate_latency",
    "find_graph",
    "white_null",
]
