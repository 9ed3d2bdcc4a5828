"""Suboptimality against iterations, passes and time, and its spread over seeds."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxlogreg.report._axes import (
    GREY,
    SUBOPTIMALITY,
    WIDTH,
    in_panels,
    legend,
    log_axis,
    look,
    small_panels,
)
from jaxlogreg.report._findings import Findings
from jaxlogreg.report._ranking import Case, evenly
from jaxlogreg.report._style import new_figure

_MOST_SETTINGS = 24  # Lines in one solver's panel.
_MOST_SEEDS = 200


def convergence_figure(findings: Findings, case: Case) -> Figure | None:
    """The median run of each solver's best setting, against each measure of cost."""
    timed = any(findings.timing(case, row) for row in case.leaders.itertuples())
    costs = ["iterations", "passes over the data"] * findings.has_traces + ["seconds"] * timed
    if not costs:
        return None
    leaders = {row.solver: row for row in case.leaders.itertuples()}
    groups = [g for g in in_panels(findings.solvers) if set(g) & set(leaders)]
    size = (WIDTH, 1.1 + 3 * len(groups))
    figure, axes = new_figure(len(groups), len(costs), size=size, sharex="col", sharey=True)
    highest = findings.floor(case)
    for group, panels in zip(groups, np.reshape(axes, (-1, len(costs))), strict=True):
        lines = {}
        for solver in filter(leaders.__contains__, group):
            curves = _curves(findings, case, leaders[solver])
            # A run that never converged is often noisy, and must not bury the others.
            weight = {"lw": 1.7, "zorder": 3} if leaders[solver].converged else {"lw": 0.9}
            for ax, cost in zip(panels, costs, strict=True):
                if cost in curves:
                    across, loss = curves[cost]
                    gaps = findings.gap(case, loss)
                    highest = max(highest, gaps[0])
                    style = {**look(findings.solvers, solver), "markevery": [-1]}
                    (lines[solver],) = ax.plot(across, gaps, **style, **weight)
        panels[0].set_ylabel(f"suboptimality, {SUBOPTIMALITY}")
        if len(groups) == 1:
            legend(figure, lines, loc="outside upper center", ncols=len(lines), fontsize=10)
        else:
            legend(panels[-1], lines, loc="upper left", bbox_to_anchor=(1, 1))
    for ax, cost in zip(axes[-len(costs) :], costs, strict=True):
        ax.set_xlabel(cost)
        log_axis(ax, "x", ticks=5)
    _gap_axis(axes, highest)
    return figure


def _curves(findings: Findings, case: Case, row: Any) -> dict[str, tuple[Any, Any]]:
    curves = {}
    if findings.has_traces:
        passes, loss = findings.history(row.run)
        first = min(1, len(loss) - 1)  # A log axis has no place for iteration 0.
        curves["iterations"] = (np.arange(len(loss)).clip(1)[first:], loss[first:])
        curves["passes over the data"] = (passes, loss)
    if timing := findings.timing(case, row):
        # Stopping earlier cannot take longer, so a longer run's time bounds a shorter one's.
        seconds = np.minimum.accumulate(timing["seconds"][::-1])[::-1]
        curves["seconds"] = (seconds, np.array(timing["loss"], float))
    return curves


def spread_figure(findings: Findings, case: Case) -> Figure:
    """A panel for each solver: its best setting's median and range, over its other settings."""
    solvers = [solver for solver in findings.solvers if solver in set(case.leaders["solver"])]
    figure, axes = small_panels(solvers, sharex=True, sharey=True)
    by_setting = case.runs.groupby("solver_index").groups
    highest = findings.floor(case)
    for ax, solver in zip(axes, solvers, strict=True):
        settings = case.ranking.loc[case.ranking["solver"] == solver, "solver_index"].tolist()
        for place, setting in enumerate(evenly(settings, _MOST_SETTINGS)):
            runs = evenly(list(by_setting[setting]), _MOST_SEEDS)
            passes, (low, median, high) = _over_seeds(findings, case, runs)
            highest = max(highest, high[0])
            if place:
                ax.plot(passes, median, color=GREY, linewidth=0.7, alpha=0.7)
            else:
                colour = look(findings.solvers, solver)["color"]
                ax.fill_between(passes, low, high, color=colour, alpha=0.3, linewidth=0, zorder=3)
                ax.plot(passes, median, color=colour, linewidth=1.7, zorder=4)
    log_axis(axes[0], "x", ticks=5)
    _gap_axis(axes, highest)
    figure.supxlabel("passes over the data", fontsize=10)
    figure.supylabel(f"suboptimality, {SUBOPTIMALITY}", fontsize=10)
    return figure


def _over_seeds(findings: Findings, case: Case, runs: list[int]) -> tuple[Any, Any]:
    """Passes, and the least, median and greatest gap there. An ended run keeps its last gap."""
    histories = [findings.history(run) for run in runs]
    first, last = min(p[0] for p, _ in histories), max(p[-1] for p, _ in histories)
    grid = np.geomspace(first, last, 300)
    logs = [
        np.interp(np.log(grid), np.log(passes), np.log(findings.gap(case, loss)))
        for passes, loss in histories
    ]
    return grid, np.exp(np.quantile(logs, [0, 0.5, 1], axis=0))


def _gap_axis(axes: list[Any], start: float) -> None:
    """End the axis a little above the start, so that a run that blows up flattens no other."""
    least = min(start, *(ax.dataLim.ymin for ax in axes if ax.has_data()))
    axes[0].set_ylim(least / 4, start * 20)
    log_axis(axes[0], "y", ticks=7)
