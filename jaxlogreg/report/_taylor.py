"""The plot of a Taylor test."""

import numpy as np
from matplotlib.figure import Figure

from jaxlogreg.checks import DerivativeReport
from jaxlogreg.report._style import new_figure

# Each remainder's label, its marker, and its slope when the derivatives are right.
_LINES = {
    "loss": ("no derivative", "o", 1),
    "grad": ("grad", "s", 2),
    "hessian": ("hessian", "^", 3),
    "hvp": ("hvp", "v", 3),
}


def taylor_figure(report: DerivativeReport) -> Figure:
    """The Taylor remainders of `check_derivatives` against the step, on logarithmic axes.

    Right derivatives fall at least as steeply as their dotted guides, down to rounding error.
    """
    if (taylor := report.taylor) is None:
        raise ValueError("there is no Taylor test to draw: no derivative gave usable values")
    figure, (ax,) = new_figure()
    floor = np.fmax(taylor.floor, 1e-300)
    for name, remainders in taylor.remainders.items():
        label, marker, slope = _LINES[name]
        order = taylor.orders[name]
        measured = f"slope {order:.1f}" if np.isfinite(order) else "exact"
        label += f": {measured}" + (f", {slope} if right" if name != "loss" else "")
        shown = np.maximum(remainders, floor.min() / 30)
        (line,) = ax.loglog(taylor.steps, shown, marker=marker, markersize=4, label=label)
        guide = shown[2] * (taylor.steps / taylor.steps[2]) ** slope
        ax.loglog(taylor.steps, guide, ":", color=line.get_color(), linewidth=1)
    bottom = floor.min() / 100
    ax.fill_between(taylor.steps, bottom, floor, color="#eeeeee", zorder=0, label="tolerated")
    ax.set_ylim(bottom=bottom)
    ax.set(xlabel="step h along a random direction", ylabel="remainder of the loss's expansion")
    ax.set_title("Taylor test (dotted: the slope of a right derivative)", loc="left")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
