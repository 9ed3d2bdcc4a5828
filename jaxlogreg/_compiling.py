"""Compiling the package's own top-level programs quickly."""

from collections.abc import Callable
from typing import Any

import jax

# On a CPU, JAX 0.10's older code generator takes half as long as its default. It is gone later.
QUICK = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}


def top_level_jit(*static: str) -> Callable[[Callable[..., Any]], Any]:
    """`jax.jit` with these static arguments, for a function that is never traced by another."""
    return lambda function: jax.jit(function, static_argnames=static, compiler_options=QUICK)
