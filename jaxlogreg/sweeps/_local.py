"""Running a sweep's batches on this process's own devices."""

from collections.abc import Sequence
from typing import Any

from jaxlogreg.sweeps._devices import choose_devices, describe_devices, place
from jaxlogreg.sweeps._plan import Plan
from jaxlogreg.sweeps._schedule import Schedule, Shape
from jaxlogreg.sweeps._tasks import Outlet, run_task, tasks


class Local:
    """Runs one batch after another, each split over the devices."""

    def __init__(self, devices: int | Sequence[Any] | None, memory: float | None) -> None:
        self._devices, self._memory = choose_devices(devices), memory
        self.hardware = describe_devices(self._devices)

    def run(self, plan: Plan, outlet: Outlet) -> None:
        """Make the plan's missing runs."""
        placement = place(plan.work, plan.test, self._devices)
        budget = placement.budget(self._memory)

        def schedule_for(group: int, grid: Shape) -> Schedule:
            return placement.schedule(plan.groups[group].solver, grid, budget)

        for task in tasks(plan, outlet.stored, schedule_for):
            run_task(task, plan.groups[task.group].solver, placement, outlet)
