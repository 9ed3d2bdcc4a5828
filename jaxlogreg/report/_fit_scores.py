"""How well a fitted model predicts some rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import xlogy

from jaxlogreg import metrics
from jaxlogreg.data import Dataset
from jaxlogreg.models import Model


@dataclass(frozen=True)
class Scores:
    """A model's predictions for some rows, and the measures of them.

    Attributes:
        observed, expected: the targets and their fitted means. With classes, these are shares
            and probabilities, with a column a class.
        ranks: with classes, the scores that order the rows for each.
        confusion: with classes, the weight of each actual (row) and predicted (column) class.
        measures: by name; NaN where these rows leave one undefined.
    """

    observed: np.ndarray
    expected: np.ndarray
    weights: np.ndarray
    measures: dict[str, float]
    ranks: np.ndarray | None = None
    confusion: np.ndarray | None = None

    def curves(self) -> dict[int, tuple[Any, Any, Any]]:
        """`(y, scores, weights)` of the positive class, or of each, if it and another occur."""
        return {} if self.ranks is None else _curves(self.observed, self.ranks, self.weights)


def score(model: Model, rows: Dataset) -> Scores:
    weights = np.ones(len(rows.y)) if rows.weights is None else rows.weights
    predicted = model.predict(rows.X, rows.offset)
    if model.classes is None:
        errors = _errors(rows.y, predicted, weights, model.family)
        return Scores(rows.y, predicted, weights, errors)
    observed = _shares(rows.y, model.classes)
    probabilities = model.predict_proba(rows.X, rows.offset)
    z = model.predictor(rows.X, rows.offset)
    # The predictor keeps rows apart whose probabilities round to 1.
    ranks = np.column_stack([-z, z]) if z.ndim == 1 else probabilities
    confusion = (observed * weights[:, None]).T @ (predicted[:, None] == model.classes)
    if z.ndim == 1 and model.link == "logit":
        log_loss = metrics.log_loss(observed[:, 1], z, weights, kind="predictor")
    else:
        floored = np.maximum(probabilities, np.finfo(float).tiny)
        log_loss = -np.average(xlogy(observed, floored).sum(axis=1), weights=weights)
    measures = {
        "accuracy": confusion.trace() / confusion.sum(),
        "majority_rate": confusion.sum(axis=1).max() / confusion.sum(),
        "log_loss": log_loss,
        **_ranking_measures(list(_curves(observed, ranks, weights).values())),
        **_decision_measures(confusion),
    }
    measures = {name: float(value) for name, value in measures.items()}
    return Scores(observed, probabilities, weights, measures, ranks, confusion)


def _shares(y: np.ndarray, classes: np.ndarray) -> np.ndarray:
    if sorted(classes.tolist()) == [0, 1]:  # Then y may hold shares of successes.
        return np.column_stack([y if label else 1 - y for label in classes]).astype(np.float64)
    return (y[:, None] == classes).astype(np.float64)


def _curves(observed: np.ndarray, ranks: np.ndarray, weights: np.ndarray) -> dict[int, Any]:
    k = observed.shape[1]
    return {
        j: (observed[:, j], ranks[:, j], weights)
        for j in (range(k) if k > 2 else [1])
        if observed[:, j].max() > 0 and observed[:, j].min() < 1
    }


def _ranking_measures(curves: list[tuple[Any, Any, Any]]) -> dict[str, Any]:
    """With several classes, the mean over each against the rest."""
    measures = {
        "auc": metrics.roc_auc,
        "average_precision": metrics.average_precision,
        "interpolated_average_precision": lambda *curve: metrics.average_precision(
            *curve, interpolated=True
        ),
        "break_even": metrics.break_even,
    }
    return {
        name: np.mean([measure(*curve) for curve in curves]) if curves else np.nan
        for name, measure in measures.items()
    }


def _decision_measures(confusion: np.ndarray) -> dict[str, Any]:
    """Those of the positive class, or the mean over the classes that occur or are predicted."""
    right, actual, predicted = confusion.diagonal(), confusion.sum(axis=1), confusion.sum(axis=0)
    counted = [1] if len(right) == 2 else np.flatnonzero(actual + predicted)
    totals = {"precision": predicted, "recall": actual, "f1": (actual + predicted) / 2}
    return {
        name: (right / np.where(total > 0, total, 1))[counted].mean()
        for name, total in totals.items()
    }


def _errors(y: np.ndarray, mean: np.ndarray, weights: np.ndarray, family: str) -> dict[str, float]:
    def average(values: np.ndarray) -> float:
        return float(np.average(values, weights=weights))

    squared, variance = average((y - mean) ** 2), average((y - average(y)) ** 2)
    errors = {
        "rmse": squared**0.5,
        "mae": average(np.abs(y - mean)),
        "r_squared": 1 - squared / variance if variance > 0 else np.nan,
    }
    if family == "poisson":
        errors["mean_deviance"] = 2 * average(xlogy(y, y) - xlogy(y, mean) - y + mean)
    return errors
