"""Which devices a sweep runs on, and how much of their memory it may use."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxlogreg.problems import _validate as check
from jaxlogreg.problems._layout import default_device, device_memory
from jaxlogreg.sweeps._tiles import RUNS_AXIS, Work

_CPU_BUDGET = 2**29  # Wider batches than this allows are no quicker on a CPU.


class Placement(NamedTuple):
    """Work on its devices. `mesh` is there if runs are split over several."""

    work: Work
    mesh: Mesh | None
    device: Any

    @property
    def n_devices(self) -> int:
        return 1 if self.mesh is None else self.mesh.size

    def budget(self, memory: float | None) -> int:
        """Bytes for a batch on each device: as asked, or half of what the data leaves free."""
        if memory is not None:
            return int(memory)
        used = (self.device.memory_stats() or {}).get("bytes_in_use", 0)
        half = (device_memory(self.device) - used) // 2
        return min(half, _CPU_BUDGET) if self.device.platform == "cpu" else half


def choose_devices(devices: int | Sequence[Any] | None) -> list[Any]:
    """The devices asked for. By default all local ones, unless JAX has been given one."""
    local = jax.local_devices(backend=default_device().platform)
    if devices is None:
        pinned = isinstance(jax.config.jax_default_device, jax.Device)  # type: ignore[attr-defined]
        return [default_device()] if pinned else local
    if isinstance(devices, Sequence):
        if not devices or not all(isinstance(device, jax.Device) for device in devices):
            raise TypeError(f"devices must be a count or a list of JAX devices, not {devices!r}")
        return list(devices)
    check.count("devices", devices)
    if devices > len(local):
        raise ValueError(f"devices={devices}, but JAX finds {len(local)} ({local[0].platform})")
    return local[:devices]


def place(work: Work, devices: list[Any]) -> Placement:
    """Copy the data to each device once. Rows that are already split stay where they are."""
    arrays = [leaf for leaf in jax.tree.leaves(work.objective) if isinstance(leaf, jax.Array)]
    if any(not array.is_fully_replicated for array in arrays):
        return Placement(work, None, devices[0])
    mesh = Mesh(np.array(devices), (RUNS_AXIS,)) if len(devices) > 1 else None
    target = devices[0] if mesh is None else NamedSharding(mesh, PartitionSpec())
    objective = jax.device_put(work.objective, target)
    return Placement(work._replace(objective=objective), mesh, devices[0])
