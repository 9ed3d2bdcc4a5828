"""An optimizer lab for logistic regression in JAX.

Names load on first use, so that `jaxlogreg --help` need not wait for JAX. Type checkers and editors
find them in __init__.pyi.
"""

from importlib import import_module as _import_module

__version__ = "0.1.0"

_HOMES = {
    "problems": ["Problem", "glm", "logistic", "shard_rows"],
    "solvers": ["Result", "Status", "lars_path", "minimize"],
    "sweeps": ["Runs", "load_runs", "sweep"],
    "checks": ["assert_derivatives", "assert_update", "check_derivatives", "check_update"],
    "models": [
        *["Model", "fit", "load_model", "fit_many", "cross_validate", "bootstrap"],
        *["ConvergenceWarning", "RankWarning", "SeparationWarning"],
    ],
    "models._estimator": ["LogisticRegression"],
}
_SUBMODULES = ["checks", "data", "metrics", "models", "problems", "report", "solvers"]
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> object:
    if name in _SUBMODULES:
        return _import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(_import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES, "__version__"]
