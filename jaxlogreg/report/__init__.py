"""Figures and self-contained HTML pages."""

from jaxlogreg.report._taylor import taylor_figure
from jaxlogreg.report._validation import cross_validation_figure

__all__ = ["cross_validation_figure", "taylor_figure"]
