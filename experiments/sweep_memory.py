"""The peak memory of large sweeps, each measured in a process of its own.

    python experiments/sweep_memory.py

It exits with status 1 if 5,000 runs take 3 GB or more. It needs Linux or macOS.
"""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

ROWS, COLUMNS, ITERATIONS = 60_000, 70, 3
RUN_COUNTS = (500, 5_000, 10_000)
LIMITED_COUNT, LIMIT = 5_000, 3e9


def peak_bytes(n_runs: int) -> int:
    """Sweep GD over `n_runs` step sizes in float64, and return the most memory ever resident."""
    import jax
    import numpy as np

    import jaxlogreg as jl
    from jaxlogreg.solvers import GD

    jax.config.update("jax_enable_x64", True)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(ROWS, COLUMNS))
    y = X @ rng.normal(size=COLUMNS) + rng.logistic(size=ROWS) > 0
    solvers = [GD(step_size=step) for step in np.geomspace(1e-3, 3, n_runs)]
    problem = jl.logistic(X, y)
    table = jl.sweep(problem, solvers, max_iter=ITERATIONS, trace=True, progress=False).table
    if len(table) != n_runs or not (table.loss < np.log(2)).all():
        raise RuntimeError("some runs are missing or made no progress")
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def main() -> None:
    print(f"GD on {ROWS:,} × {COLUMNS} dense data, float64, {ITERATIONS} iterations")
    print("  runs  peak memory")
    peaks = {}
    for n_runs in RUN_COUNTS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            peaks[n_runs] = process.submit(peak_bytes, n_runs).result()
        print(f"{n_runs:6,}  {peaks[n_runs] / 1e9:8.2f} GB", flush=True)
    if peaks[LIMITED_COUNT] >= LIMIT:
        sys.exit(f"{LIMITED_COUNT:,} runs took over {LIMIT / 1e9:g} GB")


if __name__ == "__main__":
    main()
