"""The device that JAX computes on, its memory, and how it takes arrays and multiplies them."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager

import jax
import numpy as np
from humanize import naturalsize
from numpy.typing import DTypeLike

from jaxlogreg._core.memory import host_memory

_ALIGNMENT = 64  # Bytes, as XLA wants its buffers.
_HOW_TO_GET = {
    "cpu": "unset JAX_PLATFORMS",
    "gpu": "install the cuda extra, or cuda12 for a V100 or a driver before 580",
    "tpu": 'install "jax[tpu]" on a TPU machine',
}
_ON_THE_CPU = 'compute on the CPU, with --device cpu or within jax.default_device("cpu")'


def default_device() -> jax.Device:
    """The device on which new arrays are placed."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[0]
    return chosen


def why_absent(platform: str) -> str | None:
    """Why there is no `cpu`, `gpu` or `tpu`, in JAX's words and with advice; `None` if there is."""
    reasons = []
    # Asked for "gpu", JAX does not tell why one maker's back end failed to start.
    for name in [platform, *["cuda", "rocm"] * (platform == "gpu")]:
        try:
            jax.local_devices(backend=name)
            return None
        except (RuntimeError, AssertionError) as error:  # It asserts that some back end started.
            reasons.append(" ".join(str(error).split()) or "no back end started")
    reason = next((each for each in reasons if "failed to initialize" in each), reasons[0])
    advice = _HOW_TO_GET[platform]
    if chosen := jax.config.jax_platforms:  # type: ignore[attr-defined]
        advice = f"JAX_PLATFORMS is {chosen}: " + "unset it, " * (platform != "cpu") + advice
    return f"JAX finds no {platform.upper()} ({reason.rstrip('.')}); {advice}"


def device_memory(device: jax.Device) -> int:
    """The device's memory in bytes. A CPU has the host's."""
    return (device.memory_stats() or {}).get("bytes_limit") or host_memory()


def free_memory(device: jax.Device) -> int:
    """The bytes of the device's memory that no array of JAX's holds."""
    return device_memory(device) - (device.memory_stats() or {}).get("bytes_in_use", 0)


def require_device_memory(n_bytes: float, what: str, instead: str = _ON_THE_CPU) -> None:
    """Raise `ValueError` if the default device is an accelerator with too little free memory."""
    device = default_device()
    if device.platform != "cpu" and n_bytes > (free := free_memory(device)):
        raise ValueError(
            f"{what} needs {naturalsize(n_bytes)}, but the {device.platform.upper()} has "
            f"{naturalsize(free)} free; {instead}"
        )


def tree_bytes(tree: object) -> int:
    """The size of a pytree of arrays, or of their shapes."""
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def require_devices(devices: object) -> None:
    """Require a list of different JAX devices."""
    listed = devices if isinstance(devices, Sequence) else []
    if not listed or not all(isinstance(device, jax.Device) for device in listed):
        raise TypeError(f"devices must be a list such as jax.devices()[:2], not {devices!r}")
    if len(set(listed)) < len(listed):
        raise ValueError("devices names one device twice")


def full_precision() -> AbstractContextManager[None]:
    """Keep float32 products off a GPU's TF32 unless the user has chosen a precision in JAX."""
    chosen = jax.config.jax_default_matmul_precision  # type: ignore[attr-defined]
    return jax.default_matmul_precision(chosen or "highest")


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An array that JAX's CPU back end can take over without a copy."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    return raw[-raw.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)
