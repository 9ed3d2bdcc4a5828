"""Which setting did best: a sweep's runs, summed up over seeds and put in order."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

CASE = ["problem", "l2", "l1"]
_SETTING = [*CASE, "solver_index"]
TEST_COLUMNS = [
    "test_loss",
    "test_accuracy",
    "test_majority_rate",
    "test_auc",
    "test_average_precision",
]
# How many cases get figures and timings of their own. The tables cover all.
_MOST_DETAILED = 6
_MOST_DETAILED_PENALTIES = 3


@dataclass(frozen=True, eq=False)
class Case:
    """One problem at one penalty: the runs that share an optimum, and so can be compared.

    Attributes:
        runs: its rows of the sweep's table, indexed by their place in the sweep.
        ranking: its rows of `rank`.
    """

    problem: str
    l2: float
    l1: float
    runs: pd.DataFrame
    ranking: pd.DataFrame

    @property
    def key(self) -> str:
        return case_key(self.problem, self.l2, self.l1)

    @property
    def title(self) -> str:
        return case_title(self.problem, self.l2, self.l1)

    @cached_property
    def least_loss(self) -> float:
        """Of any run that did not diverge; infinite if all did."""
        return float(self.runs["loss"].where(self.runs["status"] != "diverged", np.inf).min())

    @cached_property
    def leaders(self) -> pd.DataFrame:
        """The best setting of each solver, best first."""
        return self.ranking.drop_duplicates("solver")


def case_key(problem: str, l2: float, l1: float) -> str:
    """The name under which a case's measurements are stored."""
    return f"{problem}|l2={l2:.12g}|l1={l1:.12g}"


def case_title(problem: str, l2: float, l1: float) -> str:
    penalties = [f"{name} = {value:.3g}" for name, value in (("l2", l2), ("l1", l1)) if value]
    return ", ".join(filter(None, [problem, *(penalties or ["no penalty"])]))


def complete(table: pd.DataFrame) -> pd.DataFrame:
    """A sweep's table with every column of `CASE` filled in, indexed by place."""
    table = table.reset_index(drop=True)
    for column, default in zip(CASE, ("", 0.0, 0.0), strict=True):
        table[column] = table[column].fillna(default) if column in table else default
    return table.assign(loss=table["loss"].fillna(np.inf))


def rank(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each case and setting of a `complete` table, best first within its case.

    Settings are ordered by the share of their seeds that converged, then by the median passes of
    those seeds. Those without any come last, by their median loss. Equal ones share a `rank`.
    `run` is the place of the run in the middle of that same order.
    """
    reached = table["converged"].astype(bool)
    table = table.assign(
        run=table.index,
        case=table.groupby(CASE, sort=False).ngroup(),
        cost=table["passes"].where(reached),
        steps=table["n_iter"].where(reached),
        diverged=table["status"] == "diverged",
    ).sort_values(["cost", "loss"], kind="stable")
    groups = table.groupby(_SETTING, sort=False)
    ranking = groups.agg(
        case=("case", "first"),
        solver=("solver", "first"),
        setting=("setting", "first"),
        runs=("run", "size"),
        converged=("converged", "sum"),
        diverged=("diverged", "sum"),
        passes=("cost", "median"),
        least_passes=("cost", "min"),
        most_passes=("cost", "max"),
        n_iter=("steps", "median"),
        loss=("loss", "median"),
        grad_norm=("grad_norm", "median"),
        **{column: (column, "median") for column in TEST_COLUMNS if column in table},
    )
    middle = table[groups.cumcount() == (groups["run"].transform("size") - 1) // 2]
    ranking = ranking.join(middle.set_index(_SETTING)[["run", "seed", "status"]])
    return _in_order(ranking.reset_index())


def _in_order(ranking: pd.DataFrame) -> pd.DataFrame:
    ranking = ranking.assign(
        missed=1 - ranking["converged"] / ranking["runs"],
        score=ranking["passes"].fillna(ranking["loss"]),
    )
    order = ["case", "missed", "score"]
    ranking = ranking.sort_values([*order, "solver_index"], ignore_index=True)
    place = ranking.groupby("case").cumcount() + 1
    ranking.insert(len(CASE), "rank", place.mask(ranking.duplicated(order)).ffill().astype(int))
    return ranking.drop(columns=order)


def detailed_cases(table: pd.DataFrame, ranking: pd.DataFrame) -> list[Case]:
    """The cases to show in detail: penalties from end to end, shared out among the problems."""
    problems = ranking[CASE].drop_duplicates().groupby("problem", sort=False)
    each = int(np.clip(_MOST_DETAILED // problems.ngroups, 1, _MOST_DETAILED_PENALTIES))
    keys = [
        key
        for _, penalties in problems
        for key in evenly(list(penalties.itertuples(index=False, name=None)), each)
    ]

    def case(problem: str, l2: float, l1: float) -> Case:
        own = [t[(t.problem == problem) & (t.l2 == l2) & (t.l1 == l1)] for t in (table, ranking)]
        return Case(problem, l2, l1, *own)

    return [case(*key) for key in keys[:_MOST_DETAILED]]


def evenly(items: list[Any], most: int) -> list[Any]:
    """At most `most` of the items, evenly spaced from the first."""
    if len(items) <= most:
        return items
    return [items[round(place)] for place in np.linspace(0, len(items) - 1, most)]
