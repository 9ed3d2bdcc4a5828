"""The data, the solver and the comparisons that the sweep tests share, so that little compiles."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np

import jaxlogreg as jl
from jaxlogreg.solvers import GD, SGD, Solver

ROOT = Path(__file__).parents[2]
PATIENCE = 600  # Seconds, for what takes a few on an idle machine.


def rows(n=101, d=3, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d))
    return X, (X @ np.linspace(1, -1, d) + rng.logistic(size=n) > 0.3).astype(float)


def problem(seed=0, **options):
    return jl.logistic(*rows(seed=seed), **{"l2": 0.01, **options})


def fixed(*steps):
    return [GD(step_size=step) for step in steps]


def stochastic(*steps):
    return [SGD(step_size=step, batch_size=16) for step in steps]


class Plain(Solver):
    """A user's own solver, and the quickest to compile."""

    rate: float = 1.0

    def step(self, objective, state, clock):
        return state.move_to(objective, state.x - self.rate * state.grad, step_size=self.rate)


def plain(*rates):
    return [Plain(rate=rate) for rate in rates]


def long_sweep(**options):
    """Three batches of many rounds, in which runs end at different times."""
    solvers = [*plain(*np.linspace(0.3, 4, 8).tolist()), *stochastic(0.1, 0.5)]
    settings = {"seeds": [0, 1], "tol": 1e-6, "max_iter": 400, "trace": True, "memory": 20_000}
    return jl.sweep(problem(), solvers, test=rows(40, seed=1), **settings | options)


def assert_close(ours, theirs, tol=1e-10):
    """Two results agree: in counts and status exactly, and in numbers up to rounding."""
    for name in ("status", "n_iter", "n_evals"):
        assert getattr(ours, name) == getattr(theirs, name), name
    assert jax.tree.structure(ours) == jax.tree.structure(theirs)
    for a, b in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
        assert np.asarray(a).dtype == np.asarray(b).dtype
        np.testing.assert_allclose(a, b, rtol=tol, atol=tol)


def assert_all_close(ours, theirs, tol=1e-10):
    for a, b in zip(ours, theirs, strict=True):
        assert_close(a, b, tol)


def assert_identical(ours, theirs):
    assert_all_close(ours, theirs, tol=0)
    assert ours.table.equals(theirs.table)


def python(*arguments, **environment):
    """Start Python on the CPU in the project's root."""
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=ROOT,
        env={**os.environ, "JAX_PLATFORMS": "cpu", "JAX_ENABLE_X64": "1", **environment},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def assert_end(status, *processes):
    """Wait for the processes, and leave none behind."""
    try:
        for process in processes:
            output = process.communicate(timeout=PATIENCE)[0]
            assert process.returncode == status, output
    finally:
        for process in processes:
            process.kill()
            process.communicate()
