"""Running a solver on a sample."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxlogreg.models import _auto
from jaxlogreg.models._input import Sample
from jaxlogreg.problems._build import build
from jaxlogreg.solvers import Result, minimize


def solve(
    sample: Sample, solver: Any, *, l2: float, l1: float, intercept: bool, seed: int, **run: Any
) -> Result:
    """A result of NumPy values, with a leading axis for one class against the rest.

    `solver` is a `Solver`, or `None` for the automatic one. `run` has `tol`, `max_iter` and `x0`.
    """
    model = {"l2": l2, "l1": l1, "intercept": intercept}
    model |= {"weights": sample.weights, "offset": sample.offset}
    with jax.enable_x64(True):
        if sample.one_vs_rest:
            return _one_vs_rest(sample, solver, model, run, seed)
        if solver is None:
            return _auto.solve_auto(sample.X, sample.y, sample.family, **model, **run)
        return jax.device_get(minimize(_problem(sample, sample.y, model), solver, seed=seed, **run))


def _problem(sample: Sample, y: np.ndarray, model: dict[str, Any]) -> Any:
    X = sample.X.astype(np.float64, copy=False)
    return build(X, y, sample.family, single_use=True, **model)


def _one_vs_rest(
    sample: Sample, solver: Any, model: dict[str, Any], run: dict[str, Any], seed: int
) -> Result:
    """A binary fit for each class, as one batch that shares the data."""
    Y = np.ascontiguousarray(sample.y.T)
    if solver is None:
        return _auto.solve_auto_many(sample.X, Y, sample.family, **model, **run)
    problem = _problem(sample, Y[0], model)

    def one_class(y: Any, x0: Any) -> Result:
        return minimize(replace(problem, y=y), solver, seed=seed, **run | {"x0": x0})

    return jax.device_get(jax.vmap(one_class)(Y, run["x0"]))
