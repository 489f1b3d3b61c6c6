"""The report builder, and the plots that reports share."""

from .figures import COLOURS, literal, new_figure
from .report import Report

__all__ = ["COLOURS", "Report", "literal", "new_figure"]
