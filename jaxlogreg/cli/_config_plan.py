"""From a checked config to the plans of its sweep. Nothing compiles, and nothing is written."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxlogreg.cli._config import Config
from jaxlogreg.cli._config_problems import load_problem
from jaxlogreg.cli._config_solvers import expand_solvers
from jaxlogreg.report._measure import Subject
from jaxlogreg.sweeps import Plan, make_plan


class Prepared(NamedTuple):
    """For each problem by name, its plan and what measuring it takes; and the folder's notes."""

    plans: dict[str, Plan]
    subjects: dict[str, Subject]
    notes: dict[str, Any]


def prepare(config: Config, beside: Path) -> Prepared:
    """Load the data, looking first in the folder `beside`, and list the runs."""
    solvers = expand_solvers(config.solvers)
    options = config.model_dump(include={"init_scale", "tol", "max_iter", "ftol", "xtol"})
    options["bounds"] = None if config.bounds is None else tuple(config.bounds)
    plans, subjects, about = {}, {}, {}
    for table in config.problems:
        name = table.label
        try:
            loaded = load_problem(table, beside)
            n = float(np.sum(np.asarray(loaded.problem.weights), dtype=np.float64))
            penalties: dict[str, Any] = {p: config.penalties(table, p, n) for p in ("l2", "l1")}
            two = loaded.problem.n_params == 2  # Paths can then be drawn.
            plans[name] = make_plan(
                loaded.problem,
                solvers,
                seeds=config.seed_list,
                trace="x" if config.trace and two else config.trace,
                test=loaded.test,
                **penalties,
                **options,
            )
        except (ValueError, TypeError) as error:
            raise ValueError(f"problem {name!r}: {error}") from error
        subjects[name] = Subject(loaded.X, loaded.problem, loaded.test, solvers, options)
        about[name] = {"description": loaded.description, **penalties}
        if two:
            about[name]["parameters"] = loaded.parameters
    resolved = json.loads(config.model_dump_json())
    resolved["tol"] = next(iter(plans.values())).index.identity["tol"]
    return Prepared(plans, subjects, {"title": config.title, "config": resolved, "problems": about})
