"""The iterates of a two-parameter problem, over the contours of its objective."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxlogreg.report._axes import look, small_panels
from jaxlogreg.report._findings import Findings
from jaxlogreg.report._ranking import Case
from jaxlogreg.report._style import plain

_MARGIN = 0.15
_N_LEVELS = 11


def leading_paths(findings: Findings, case: Case) -> dict[str, Any]:
    """For each solver, the iterates of its best setting's median run, if there are two a step."""
    paths = {}
    for row in case.leaders.itertuples():
        result = findings.runs[row.run]
        if result.trace is not None and result.trace.x is not None and np.size(result.x) == 2:
            paths[row.solver] = np.reshape(result.trace.x, (-1, 2))[: int(result.n_iter) + 1]
    return paths


def extent(findings: Findings, case: Case, paths: dict[str, Any]) -> Any:
    """The lower and upper corner of a box around the optimum and the paths that did not diverge."""
    blown = set(case.leaders.loc[case.leaders["status"] == "diverged", "solver"])
    points = [path[:1] if solver in blown else path for solver, path in paths.items()]
    if reference := findings.reference(case):
        points.append([reference["x"]])
    low, high = np.nanmin(np.vstack(points), axis=0), np.nanmax(np.vstack(points), axis=0)
    sides = np.maximum(high - low, (high - low).max() / 4 or 1)
    return (low + high) / 2 + np.outer([-1, 1], (0.5 + _MARGIN) * sides)


def paths_figure(findings: Findings, case: Case) -> Figure | None:
    """A panel for each solver."""
    if not (paths := leading_paths(findings, case)):
        return None
    solvers = [solver for solver in findings.solvers if solver in paths]
    figure, axes = small_panels(solvers, height=2.5, sharex=True, sharey=True)
    grid, reference = findings.measured.get("contours", case.key), findings.reference(case)
    for ax, solver in zip(axes, solvers, strict=True):
        ax.grid(False)
        if grid:
            _contours(ax, grid, findings.gap(case, np.array(grid["loss"], float)))
        colour, path = look(findings.solvers, solver)["color"], paths[solver]
        ax.plot(*path.T, ".-", color=colour, linewidth=1.3, markersize=5 if len(path) < 60 else 2)
        ax.plot(*path[0], "o", color=colour, markerfacecolor="white")
        if reference:
            ax.plot(*reference["x"], "+", color="black", markersize=10)
    across, up = extent(findings, case, paths).T
    axes[0].set(xlim=across, ylim=up)
    axes[0].xaxis.set_major_locator(MaxNLocator(4))
    axes[0].yaxis.set_major_locator(MaxNLocator(5))
    names = findings.about(case.problem).get("parameters", ["x[0]", "x[1]"])
    figure.supxlabel(plain(names[0]), fontsize=10)
    figure.supylabel(plain(names[1]), fontsize=10)
    return figure


def _contours(ax: Any, grid: dict[str, Any], gaps: Any) -> None:
    """At levels that halve, from the highest that encloses most of the picture."""
    levels = np.nanquantile(gaps, 0.9) * 0.5 ** np.arange(_N_LEVELS)[::-1]
    levels = levels[levels > 4 * np.nanmin(gaps)]
    if len(levels):
        ax.contour(grid["across"], grid["up"], gaps, levels, colors="#c3c8cf", linewidths=0.7)
