"""Cutting a plan into batches, and running one of them with a snapshot on disk now and then."""

import time
from collections import Counter
from collections.abc import Callable, Container, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxlogreg import __version__
from jaxlogreg.solvers import Solver
from jaxlogreg.sweeps._batch import Batch
from jaxlogreg.sweeps._devices import Placement
from jaxlogreg.sweeps._fingerprint import digest
from jaxlogreg.sweeps._index import Record
from jaxlogreg.sweeps._pieces import read_arrays, write_arrays
from jaxlogreg.sweeps._plan import Job, Plan
from jaxlogreg.sweeps._schedule import Schedule, Shape
from jaxlogreg.sweeps._scores import score

SNAPSHOT_SECONDS = 2.0
_SNAPSHOT_SHARE = 0.05  # Of the time, at most, however slow the disk.


class Task(NamedTuple):
    """A batch of one of a plan's groups. `jobs` is as planned, and `missing` not yet stored."""

    group: int
    jobs: list[Job]
    missing: list[Job]
    schedule: Schedule


class Outlet(NamedTuple):
    """Where a sweep's results go as it runs.

    Attributes:
        stored: the keys of the finished runs.
        store: takes a piece's name and all its records so far.
        report: takes a solver's label, and how many runs' worth of work is done but not stored.
        snapshots: the folder for batches in flight, if any.
    """

    stored: Container[str] = ()
    store: Callable[[str, dict[str, Record]], None] = lambda piece, records: None
    report: Callable[[str, float], None] = lambda label, in_flight: None
    snapshots: Path | None = None


def tasks(
    plan: Plan, stored: Container[str], schedule_for: Callable[[int, Shape], Schedule]
) -> Iterator[Task]:
    """Cut each group into batches, at the same places whatever is stored already."""
    for group, (solver, _, jobs) in enumerate(plan.groups):
        if all(job.key in stored for job in jobs):
            continue
        cohorts = Counter(job.seed * solver.random for job in jobs)
        schedule = schedule_for(group, (len(cohorts), max(cohorts.values())))
        jobs = sorted(jobs, key=lambda job: job.seed * solver.random)
        for i in range(0, len(jobs), schedule.batch_size):
            batch = jobs[i : i + schedule.batch_size]
            if missing := [job for job in batch if job.key not in stored]:
                yield Task(group, batch, missing, schedule)


def run_task(task: Task, solver: Solver, placement: Placement, outlet: Outlet) -> None:
    """Run a batch to its end, from its last snapshot if there is one.

    A resumed batch makes the same rounds with the same tiles as an unbroken one, so its results
    are equal to the last bit.
    """
    name = digest(__version__, [job.key for job in task.jobs])
    file = None if outlet.snapshots is None else outlet.snapshots / f"{name}.npz"
    batch = _resumed(task, solver, placement, file)
    records: dict[str, Record] = {}

    def collect() -> None:
        if new := batch.results(known=records):
            records.update({k: Record(r, score(placement.test, r.x)) for k, r in new.items()})
            outlet.store(digest(batch.keys), records)

    due = time.monotonic() + SNAPSHOT_SECONDS
    while batch.running.any():
        batch.advance()
        shares = zip(batch.keys, batch.progress.tolist(), strict=True)
        outlet.report(solver.label(), sum(s for key, s in shares if key not in outlet.stored))
        if file is not None and batch.started and (began := time.monotonic()) >= due:
            # The snapshot goes first: it must never be older than the runs stored from its batch.
            arrays = {str(i): array for i, array in enumerate(batch.snapshot())}
            write_arrays(file, {"key": np.array(batch.keys), **arrays})
            cost = time.monotonic() - began
            collect()
            due = time.monotonic() + max(SNAPSHOT_SECONDS, cost / _SNAPSHOT_SHARE)
    collect()
    if file is not None:
        file.unlink(missing_ok=True)


def _resumed(task: Task, solver: Solver, placement: Placement, file: Path | None) -> Batch:
    """The batch as its snapshot left it, or else at its start."""
    jobs, snapshot = task.missing, None
    if file is not None and file.exists():
        jobs = task.jobs  # After damage, only the whole batch is sure to round as it did.
        saved = read_arrays(file) or {}
        keys = set(saved.pop("key", np.array([])).tolist())
        if all(job.key in keys for job in task.missing):
            jobs, snapshot = [job for job in jobs if job.key in keys], list(saved.values())
    batch = Batch(placement.work, solver, jobs, task.schedule, placement.mesh)
    if snapshot is not None:
        batch.restore(snapshot)
    return batch
