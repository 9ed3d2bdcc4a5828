"""Changes of variable that leave the optimum alone and let one tolerance suit all data.

Each wraps a function `solve(sample, settings) -> Result`, whose `x` has a row an output.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jaxlogreg.models._design import constant_column
from jaxlogreg.models._input import Sample
from jaxlogreg.problems import _validate as check
from jaxlogreg.problems._families import FAMILIES
from jaxlogreg.solvers import Result
from jaxlogreg.solvers._arguments import DEFAULT_MAX_ITER


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What to minimise and how. `start` has a row an output, and the intercept last."""

    l2: float = 0.0
    l1: float = 0.0
    intercept: bool = True
    tol: float | None = None
    max_iter: int = DEFAULT_MAX_ITER
    seed: int = 0
    start: np.ndarray | None = None


Solve = Callable[[Sample, Settings], Result]


def with_constant_as_intercept(solve: Solve, sample: Sample, settings: Settings) -> Result:
    """A user's own column of ones serves as the intercept, so that the others can be centred."""
    if settings.intercept or settings.l2 or settings.l1:
        return solve(sample, settings)
    check.require_finite("X", sample.X)
    if (one := constant_column(sample.X)) is None:
        return solve(sample, settings)
    order = np.append(np.delete(np.arange(sample.X.shape[1]), one), one)
    units = np.where(order == one, float(sample.X[0, one]), 1)
    start = None if settings.start is None else settings.start[:, order] * units
    result = solve(
        replace(sample, X=sample.X[:, order[:-1]]), replace(settings, intercept=True, start=start)
    )
    return result._replace(x=(result.x / units)[:, np.argsort(order)])


def with_unit_targets(solve: Solve, sample: Sample, settings: Settings) -> Result:
    """Measurements get a spread of 1, and counts a mean of 1."""
    if sample.family.name == "gaussian" and sample.family in FAMILIES:
        return _with_unit_spread(solve, sample, settings)
    if sample.family.name == "poisson" and sample.family in FAMILIES:
        return _with_unit_mean(solve, sample, settings)
    return solve(sample, settings)


def _with_unit_spread(solve: Solve, sample: Sample, settings: Settings) -> Result:
    y = sample.y if sample.offset is None else sample.y - sample.offset
    mean = np.average(y, weights=sample.weights) * settings.intercept
    unit = math.sqrt(np.average((y - mean) ** 2, weights=sample.weights)) or 1.0
    shift = _on_intercept(mean, sample, settings)
    start = None if settings.start is None else (settings.start - shift) / unit
    result = solve(
        replace(sample, y=(y - mean) / unit, offset=None),
        replace(settings, l1=settings.l1 / unit, start=start),
    )
    return result._replace(x=result.x * unit + shift, loss=result.loss * unit**2)


def _with_unit_mean(solve: Solve, sample: Sample, settings: Settings) -> Result:
    unit = float(np.average(sample.y, weights=sample.weights))
    shift, offset = _on_intercept(math.log(unit), sample, settings), sample.offset
    if not settings.intercept:
        offset = (np.zeros_like(sample.y) if offset is None else offset) - math.log(unit)
    start = None if settings.start is None else settings.start - shift
    result = solve(
        replace(sample, y=sample.y / unit, offset=offset),
        replace(settings, l2=settings.l2 / unit, l1=settings.l1 / unit, start=start),
    )
    return result._replace(x=result.x + shift, loss=unit * (result.loss - math.log(unit)))


def _on_intercept(value: float, sample: Sample, settings: Settings) -> np.ndarray:
    return np.append(np.zeros(sample.X.shape[1]), [value] * settings.intercept)
