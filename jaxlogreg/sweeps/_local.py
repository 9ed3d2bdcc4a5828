"""Running a plan's batches in this process, with a snapshot on disk every few seconds."""

import time
from collections import Counter
from collections.abc import Callable, Container, Iterator
from typing import NamedTuple

import numpy as np

from jaxlogreg import __version__
from jaxlogreg.problems import Problem
from jaxlogreg.solvers import Solver
from jaxlogreg.sweeps._batch import Batch
from jaxlogreg.sweeps._devices import Placement
from jaxlogreg.sweeps._fingerprint import digest
from jaxlogreg.sweeps._folder import UNFINISHED, Folder
from jaxlogreg.sweeps._index import Record
from jaxlogreg.sweeps._pieces import read_arrays, write_arrays
from jaxlogreg.sweeps._plan import Job, Plan
from jaxlogreg.sweeps._schedule import Schedule, make_schedule
from jaxlogreg.sweeps._scores import score

SNAPSHOT_SECONDS = 2.0
_SNAPSHOT_SHARE = 0.05  # Of the time, at most, however slow the disk.


class Task(NamedTuple):
    """A batch to run. `jobs` is the batch as planned, and `missing` those not yet stored."""

    solver: Solver
    jobs: list[Job]
    missing: list[Job]
    schedule: Schedule


def tasks(
    plan: Plan, stored: Container[str], memory: int, platform: str, n_devices: int, n_workers: int
) -> Iterator[Task]:
    """Cut each group into batches, at the same places whatever is stored already."""
    for solver, _, jobs in plan.groups:
        if all(job.key in stored for job in jobs):
            continue
        cohorts = Counter(job.seed * solver.random for job in jobs)
        grid = (len(cohorts), max(cohorts.values()))
        schedule = make_schedule(plan.work, solver, grid, memory, platform, n_devices * n_workers)
        jobs = sorted(jobs, key=lambda job: job.seed * solver.random)
        size = min(schedule.batch_size * n_devices, -(-len(jobs) // n_workers))
        for i in range(0, len(jobs), size):
            if missing := [job for job in jobs[i : i + size] if job.key not in stored]:
                yield Task(solver, jobs[i : i + size], missing, schedule)


def run_task(
    task: Task,
    placement: Placement,
    test: Problem | None,
    report: Callable[[float], None] = lambda done: None,
    folder: Folder | None = None,
    problem: str = "",
) -> dict[str, Record]:
    """Run a batch to its end, from its last snapshot in `folder` if there is one.

    `report` hears how many of the missing runs are done. A resumed batch makes the same rounds
    with the same tiles as an unbroken one, so its results are equal to the last bit.
    """
    name = digest(__version__, [job.key for job in task.jobs])
    file = None if folder is None else folder.path / UNFINISHED / f"{name}.npz"
    saved = None if file is None else read_arrays(file)
    keys = set() if saved is None else set(saved.pop("key").tolist())
    resume = saved is not None and all(job.key in keys for job in task.missing)
    jobs = [job for job in task.jobs if job.key in keys] if resume else task.missing
    batch = Batch(placement.work, task.solver, jobs, task.schedule, placement.mesh)
    if saved is not None and resume:
        batch.restore(list(saved.values()))
    records: dict[str, Record] = {}

    def collect() -> None:
        results = batch.results()
        new = [key for key in results if key not in records]
        records.update({key: Record(results[key], score(test, results[key].x)) for key in new})
        if folder is not None and new:
            folder.add(problem, digest(batch.keys), records)

    due = time.monotonic() + SNAPSHOT_SECONDS
    while batch.running.any():
        batch.advance()
        report(max(0, batch.progress - len(jobs) + len(task.missing)))
        if file is not None and batch.progress and (began := time.monotonic()) >= due:
            arrays = {str(i): array for i, array in enumerate(batch.snapshot())}
            write_arrays(file, {"key": np.array(batch.keys), **arrays})
            collect()
            due = began + max(SNAPSHOT_SECONDS, (time.monotonic() - began) / _SNAPSHOT_SHARE)
    collect()
    if file is not None:
        file.unlink(missing_ok=True)
    return records
