"""`solver="auto"`: reach the optimum whatever the columns' scale or offset."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxlogreg.problems import Family
from jaxlogreg.problems import _validate as check
from jaxlogreg.problems._build import build
from jaxlogreg.solvers import Result, minimize


def solve_auto(
    X: Any,
    y: Any,
    family: Family,
    *,
    l2: Any = 0,
    l1: Any = 0,
    weights: Any = None,
    offset: Any = None,
    intercept: bool = True,
    tol: float | None = None,
    max_iter: int = 1000,
    x0: Any = None,
) -> Result:
    """Fit on centred and scaled columns, and answer in the user's units."""
    X = check.matrix(X).astype(np.float64)
    check.require_finite("X", X)
    n, d = X.shape
    weights = check.row_weights(weights, n, np.float64)
    if check.is_sparse(X) and n * d < 2**24:
        X = X.toarray()
    centre, scale = np.zeros(d), np.ones(d)
    if not check.is_sparse(X):
        centre = np.average(X, 0, weights) * intercept
        scale = np.sqrt(np.average((X - centre) ** 2, 0, weights))
        constant = scale <= 1e-14 * np.abs(centre)
        scale = np.where(constant, 1, np.sqrt(scale**2 + l2))
        X = np.where(constant, 0, (X - centre) / scale)
    problem = build(X, y, family, l2=l2, l1=l1, weights=weights, offset=offset, intercept=intercept)
    k = problem._n_outputs
    units = np.repeat(np.append(scale, [1.0] * intercept), k)
    problem = replace(problem, l2=l2 / units**2, l1=l1 / units if l1 else None)
    solver = "fista" if l1 else "newton" if problem.n_params < 1500 else "lbfgs"
    tol = 1e-9 if tol is None else tol
    result = jax.device_get(minimize(problem, solver, tol=tol, max_iter=max_iter * (20 if l1 else 1)))
    x = (result.x / units).reshape(-1, k)
    if intercept:
        x[-1] -= centre @ x[:-1]
    return result._replace(x=x.ravel())


def solve_auto_many(X: Any, Y: Any, family: Family, *, x0: Any = None, **options: Any) -> Result:
    """One fit for each row of `Y`."""
    results = [solve_auto(X, y, family, **options) for y in Y]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *results)
