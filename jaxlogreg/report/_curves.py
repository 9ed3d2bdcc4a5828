"""ROC and precision-recall curves."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from jaxlogreg import metrics
from jaxlogreg.report._style import new_figure, plain

_MOST_POINTS = 2000  # More than a figure has pixels.


class Curves(NamedTuple):
    """What the figure needs of one model's scores, at a size that does not grow with the rows."""

    fpr: Any
    tpr: Any
    recall: Any
    precision: Any
    auc: Any
    average_precision: Any
    positive_rate: Any


def measure_curves(y: Any, scores: Any, weights: Any = None) -> Curves:
    """Both curves and their areas, for labels 0 and 1."""
    fpr, tpr, _ = metrics.roc_curve(y, scores, weights)
    precision, recall, _ = metrics.pr_curve(y, scores, weights)
    return Curves(
        *_thinned(fpr, tpr),
        *_thinned(recall[::-1], precision[::-1]),
        float(metrics.roc_auc(y, scores, weights)),
        float(metrics.average_precision(y, scores, weights)),
        float(np.average(np.clip(y, 0, 1), weights=weights)),
    )


def roc_pr_figure(curves: Mapping[str, tuple[Any, Any, Any] | Curves]) -> Figure:
    """ROC beside PR, for `{label: (y, scores, weights)}` or curves measured before."""
    figure, (roc, pr) = new_figure(1, 2, size=(9.6, 4.4))
    roc_lines, pr_lines = {}, {}
    for place, (label, each) in enumerate(curves.items()):
        style: dict[str, Any] = {"linestyle": "--" if place else "-"}  # Curves often coincide.
        c = each if isinstance(each, Curves) else measure_curves(*each)
        (line,) = roc.plot(c.fpr, c.tpr, **style)
        roc_lines[f"{plain(label)}: AUC {c.auc:.4f}"] = line
        # As steps, since the area under them is the average precision.
        (line,) = pr.plot(c.recall, c.precision, drawstyle="steps-pre", **style)
        pr_lines[f"{plain(label)}: AP {c.average_precision:.4f}"] = line
        pr.axhline(c.positive_rate, color="#999999", linestyle=":", linewidth=1)
    roc.plot([0, 1], [0, 1], color="#999999", linestyle=":", linewidth=1)
    limits = {"xlim": (-0.02, 1.02), "ylim": (-0.02, 1.02)}
    roc.set(title="ROC", xlabel="false positive rate", ylabel="true positive rate", **limits)
    pr.set(title="Precision and recall", xlabel="recall", ylabel="precision", **limits)
    for ax, lines, corner in ((roc, roc_lines, "lower right"), (pr, pr_lines, "lower left")):
        ax.legend(list(lines.values()), list(lines), loc=corner, fontsize=9, edgecolor="none")
    return figure


def _thinned(across: Any, up: Any) -> tuple[Any, Any]:
    keep = np.unique(np.linspace(0, len(across) - 1, _MOST_POINTS).round().astype(int))
    return np.asarray(across)[keep], np.asarray(up)[keep]
