"""Fitted models: estimates, inference, diagnostics and storage."""

from jaxlogreg.models._fit import fit
from jaxlogreg.models._model import Model, load_model
from jaxlogreg.models._warnings import ConvergenceWarning, RankWarning, SeparationWarning

__all__ = ["ConvergenceWarning", "Model", "RankWarning", "SeparationWarning", "fit", "load_model"]
