"""An optimizer lab for logistic regression in JAX.

Names load on first use, so that `jaxlogreg --help` need not wait for JAX.
"""

from importlib import import_module as _import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "problems": ["Problem", "glm", "logistic", "shard_rows"],
    "solvers": ["Result", "Status", "lars_path", "minimize"],
    "sweeps": ["Runs", "load_runs", "sweep"],
    "checks": ["assert_derivatives", "assert_update", "check_derivatives", "check_update"],
    "models": [
        "ConvergenceWarning",
        "Model",
        "RankWarning",
        "SeparationWarning",
        "fit",
        "load_model",
        "Bootstrap",
        "CrossValidation",
        "Fits",
        "bootstrap",
        "cross_validate",
        "fit_many",
    ],
    "models._estimator": ["LogisticRegression"],
}
_SUBMODULES = ["checks", "data", "metrics", "problems", "report", "solvers"]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return _import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(_import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
