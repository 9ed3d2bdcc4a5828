"""Gradient descent on a linear regression, with exact and fixed steps, beside SGD."""

import numpy as np
from harness import Experiment

import jaxlogreg as jl
from jaxlogreg.solvers import GD, SGD

lab = Experiment("linear_regression", __doc__)
rng = np.random.default_rng(0)
x = rng.normal(size=10_000)
y = 1 + 3 * x + rng.normal(size=len(x))
problem = jl.glm(x[:, None], y, family="gaussian")
slope, intercept = np.polyfit(x, y, 1)
least = np.mean((slope * x + intercept - y) ** 2) / 2
start = {"x0": [-5.0, -4.0], "trace": "x"}  # The intercept is last.

runs = {}
for name, solver, published in [
    ("GD, exact search", GD(line_search="exact"), 3),
    ("GD, step 0.1", GD(step_size=0.1), 67),
    ("GD, step 0.01", GD(step_size=0.01), 570),
]:
    runs[name] = jl.minimize(problem, solver, tol=0, ftol=1e-5, **start)
    # Their sample is not ours, which leaves a few percent of play.
    lab.compare(
        f"iterations of {name}", runs[name].n_iter, published, "Kang and Li", 0.05 * published
    )
one_row = SGD(step_size=0.01, batch_size=1, steps_per_iter=1)
runs["SGD, one row, step 0.01"] = jl.minimize(problem, one_row, **start)
lab.compare("slope by exact search", runs["GD, exact search"].x[0], slope, "least squares", 1e-4)
lab.compare(
    "slope after 1,000 SGD steps",
    runs["SGD, one row, step 0.01"].x[0],
    slope,
    "least squares",
    0.25,
)

paths, losses = lab.axes(1, 2)
for (name, run), size in zip(runs.items(), [14, 8, 3, 1], strict=True):
    path = np.asarray(run.trace.x).T[::-1]
    paths.plot(*path, ".-", markersize=size, linewidth=0.6, zorder=2 + size / 100)
    losses.loglog(
        np.arange(1, 1002), np.maximum(np.asarray(run.trace.loss) - least, 1e-9), label=name
    )
paths.plot(intercept, slope, "k*", markersize=7, zorder=3)
paths.set(xlabel="intercept", ylabel="slope", title="From (−4, −5) to least squares")
losses.set(xlabel="1 + steps", ylabel="loss above the least, cut at 1e-9")
losses.legend(frameon=False, loc="lower right")
lab.finish()
