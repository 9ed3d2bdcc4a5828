"""Solvers × settings × penalties × seeds, run as batches."""

import platform
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from importlib.metadata import version
from typing import Any, Literal

from jaxlogreg import __version__
from jaxlogreg._files import PathLike
from jaxlogreg.problems import Problem
from jaxlogreg.problems import _validate as check
from jaxlogreg.solvers import Solver
from jaxlogreg.solvers._arguments import DEFAULT_MAX_ITER
from jaxlogreg.sweeps._devices import choose_devices, place
from jaxlogreg.sweeps._folder import FORMAT, FORMAT_VERSION, Contents, open_folder
from jaxlogreg.sweeps._local import run_task, tasks
from jaxlogreg.sweeps._plan import Plan, make_plan
from jaxlogreg.sweeps._progress import Progress
from jaxlogreg.sweeps._runs import Runs, write_table


def sweep(
    problem: Problem | Callable[[Any], Any],
    solvers: Iterable[Solver | str] | Solver | str,
    *,
    seeds: Iterable[int] = (0,),
    l2: Iterable[float] | float | None = None,
    l1: Iterable[float] | float | None = None,
    x0: Any = None,
    init_scale: float = 0,
    tol: float | None = None,
    max_iter: int = DEFAULT_MAX_ITER,
    ftol: float = 0,
    xtol: float = 0,
    bounds: tuple[Any, Any] | None = None,
    trace: bool | Literal["x"] = False,
    test: Any = None,
    out: PathLike | None = None,
    memory: float | None = None,
    progress: bool | None = None,
    devices: int | Sequence[Any] | None = None,
    client: Any = None,
) -> Runs:
    """Run every solver with every penalty and seed. Each run equals `minimize`'s, up to rounding.

    Solvers that differ only in their numbers share one compiled program and run under `vmap`.

    Args:
        problem: a `Problem`, or any JAX function given `x0`.
        solvers: solvers or their names.
        seeds: each sets the sampling order and, with `init_scale > 0`, a random start. Runs that
            the seed cannot change are computed once.
        l2, l1: penalties to take the place of the problem's own. With both, every pair is run.
        x0, init_scale, tol, max_iter, ftol, xtol, bounds, trace: as in `minimize`.
        test: held-out rows as `(X, y)` or a `Problem`, on which every run is scored.
        out: a folder to write to as the sweep goes. Runs that it holds are not computed again.
        memory: bytes that a batch may use on each device. By default half of what is free on an
            accelerator, and 512 MB on a CPU.
        progress: whether to show progress on standard error. By default a long sweep does.
        devices: how many local devices to split the runs over, or which. By default all.
        client: a Dask client whose workers are to run the batches.

    >>> from jaxlogreg import logistic
    >>> problem = logistic([[0.0], [1.0], [2.0], [3.0]], [0, 1, 0, 1])
    >>> sweep(problem, ["dfp", "bfgs"], l2=[0.1, 1.0])
    Runs(4 runs, 4 converged)
    """
    plan = make_plan(
        problem,
        solvers,
        seeds=seeds,
        l2=l2,
        l1=l1,
        x0=x0,
        init_scale=init_scale,
        tol=tol,
        max_iter=max_iter,
        ftol=ftol,
        xtol=xtol,
        bounds=bounds,
        trace=trace,
        test=test,
    )
    return run_plans(
        {"": plan}, out=out, memory=memory, progress=progress, devices=devices, client=client
    )


def run_plans(
    plans: dict[str, Plan],
    *,
    out: PathLike | None = None,
    notes: Any = None,
    memory: float | None = None,
    progress: bool | None = None,
    devices: int | Sequence[Any] | None = None,
    client: Any = None,
) -> Runs:
    """Run several named problems as one sweep. `notes` is JSON to keep in its metadata."""
    if memory is not None:
        check.number("memory", memory, ends="()")
    chosen = choose_devices(devices)
    indices = {name: plan.index for name, plan in plans.items()}
    contents = Contents(indices, {}, _metadata(plans, chosen, notes))
    with ExitStack() as stack:
        folder = None
        if out is not None:
            folder = stack.enter_context(open_folder(out, indices, contents.metadata))
            contents.records = folder.contents.records
            stack.push(lambda failed, *_: _write_table(folder, quietly=failed is not None))
        keys = {job.key for plan in plans.values() for group in plan.groups for job in group.jobs}
        bar = stack.enter_context(Progress(len(keys), progress))
        done = len(keys & contents.records.keys())
        for name, plan in plans.items():
            placement = place(plan.work, chosen)
            budget, kind = placement.budget(memory), placement.device.platform
            for task in tasks(plan, contents.records, budget, kind, placement.n_devices, 1):
                label = f"{name} {task.solver.label()}".strip()

                def report(more: float, done: int = done, label: str = label) -> None:
                    bar.update(done + more, label)

                contents.records.update(run_task(task, placement, plan.test, report, folder, name))
                done += len(task.missing)
        if folder is not None:
            folder.tidy()
    return Runs(contents, next(iter(plans.values())).unravel)


def _write_table(folder: Any, quietly: bool) -> None:
    """After an interruption or a full disk, try without hiding the first error."""
    with suppress(*([OSError] if quietly else [])):
        write_table(folder)


def _metadata(plans: dict[str, Plan], devices: list[Any], notes: Any) -> dict[str, Any]:
    libraries = {name: version(name) for name in ("jax", "jaxlib", "optax", "numpy")}
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "versions": {"jaxlogreg": __version__, "python": platform.python_version(), **libraries},
        "device": devices[0].device_kind,
        "n_devices": len(devices),
        "dtype": next(iter(plans.values())).index.identity["dtype"],
        "problems": {name: plan.index.identity for name, plan in plans.items()},
        "notes": notes,
    }
