"""Fitted models: estimates, inference, diagnostics and storage."""

from jaxlogreg.models._bootstrap import Bootstrap, bootstrap
from jaxlogreg.models._cross_validation import CrossValidation, cross_validate
from jaxlogreg.models._fit import fit
from jaxlogreg.models._many import Fits, fit_many
from jaxlogreg.models._model import Model, load_model
from jaxlogreg.models._warnings import ConvergenceWarning, RankWarning, SeparationWarning

__all__ = [
    "Bootstrap",
    "ConvergenceWarning",
    "CrossValidation",
    "Fits",
    "Model",
    "RankWarning",
    "SeparationWarning",
    "bootstrap",
    "cross_validate",
    "fit",
    "fit_many",
    "load_model",
]
