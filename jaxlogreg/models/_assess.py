"""Judging a fit: its warnings, and the evidence that its summary will need."""

from collections.abc import Callable

import numpy as np

from jaxlogreg.models import _likelihood
from jaxlogreg.models._evidence import PENALISED, UNCHECKED, Evidence, Lazy
from jaxlogreg.models._input import Sample
from jaxlogreg.models._warnings import ConvergenceWarning
from jaxlogreg.solvers import Result


def assess(
    sample: Sample,
    x: np.ndarray,
    optimum: Callable[[], np.ndarray],
    ending: Result,
    solver: str,
    deviance: float,
    *,
    penalised: bool,
    intercept: bool,
) -> tuple[Evidence, list[Warning]]:
    problems: list[Warning] = (
        [] if ending.converged else [ConvergenceWarning(f"{solver} did not converge")]
    )
    rows = 2 * len(x) - 1 if sample.family.name == "multinomial" and not penalised else len(x)
    flags = np.full((rows, x.shape[1]), PENALISED if penalised else UNCHECKED, np.int8)
    errors = Lazy(np.full, flags.shape, np.nan)
    targets = (sample.family, sample.y, sample.weights)
    return Evidence(
        total_weight=float(sample.weights.sum()),
        rank=None,
        flags=flags,
        notes=[str(p) for p in problems],
        null_deviance=Lazy(_likelihood.null_deviance, *targets, sample.offset, intercept),
        saturated_log_likelihood=Lazy(_likelihood.saturated_log_likelihood, *targets),
        errors=errors,
        robust_errors=errors,
    ), problems
