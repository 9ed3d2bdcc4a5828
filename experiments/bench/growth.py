"""How time and memory grow at ten times the rows and ten times the runs."""

import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import jax
import numpy as np

import jaxlogreg as jl
from bench.contest import Contender, timed
from bench.workloads import correlated, text_like
from jaxlogreg.solvers import GD

# The work, then the rows and runs of its smaller and its larger size.
_ROWS = [
    ("sweep", (20_000, 64), (200_000, 64)),
    ("sweep", (20_000, 64), (20_000, 640)),
    ("fit_many", (20_000, 64), (200_000, 64)),
    ("fit_many", (20_000, 64), (20_000, 640)),
    ("fit", (100_000, 1), (1_000_000, 1)),
    ("sparse fit", (50_000, 1), (500_000, 1)),
]


@functools.cache
def _prepared(work: str, n_rows: int, n_runs: int) -> Contender:
    jax.config.update("jax_enable_x64", True)
    X, y = text_like(n_rows, 20_000, 30) if work == "sparse fit" else correlated(n_rows, 50)
    solvers = [GD(step_size=step) for step in np.geomspace(1e-4, 1e-3, n_runs)]

    def run() -> object:
        if work == "sweep":
            return jl.sweep(jl.logistic(X, y), solvers, max_iter=20, progress=False).x
        if work == "fit_many":
            return jl.fit_many(X, y, l2=np.logspace(-1, -5, n_runs), tol=1e-6).coef
        return jl.fit(X, y, l2=1e-4).coef

    return Contender(work, run).warm_up(lambda _: 0)


def _measure(work: str, n_rows: int, n_runs: int) -> tuple[float, float]:
    """The seconds of a later call, and the bytes that the first added to the process."""
    contender = _prepared(work, n_rows, n_runs)
    return timed(contender.run)[0], contender.added


def growth(repeats: int) -> None:
    """The two sizes take turns, each in a process of its own."""
    new_process = functools.partial(ProcessPoolExecutor, 1, multiprocessing.get_context("spawn"))
    print("\nten times the rows or the runs; memory is what the first call adds to a new process\n")
    print("| work | rows × runs | seconds | × | MB | × |\n|---|---|---|---|---|---|")
    for work, small, large in _ROWS:
        with new_process() as first, new_process() as second:
            turns = [(first, small), (second, large)] * repeats
            found = [process.submit(_measure, work, *size).result() for process, size in turns]
        (t, m), (T, M) = np.median(found[::2], axis=0), np.median(found[1::2], axis=0)
        sizes = " to ".join(f"{rows:,} × {runs}" for rows, runs in (small, large))
        memory = f"{m / 1e6:.0f} to {M / 1e6:.0f} | {M / m:.1f}"
        print(f"| {work} | {sizes} | {t:.3g} to {T:.3g} | {T / t:.1f} | {memory} |", flush=True)


CASES = {"growth": growth}
