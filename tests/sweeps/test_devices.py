"""Several devices and hosts, and what can be told of accelerators without one."""

import socket
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scipy import sparse

import jaxlogreg as jl
from jaxlogreg._core.tiling import memory_budget
from jaxlogreg.cli._runtime import start_jax
from jaxlogreg.problems import _build
from jaxlogreg.problems.matrices import _layout
from jaxlogreg.problems.matrices._dense import Dense
from jaxlogreg.sweeps import make_plan
from jaxlogreg.sweeps.execution import _tiles
from jaxlogreg.sweeps.execution._schedule import make_schedule
from tests.sweeps.cases import assert_end, problem, python, rows, stochastic


def fake(platform, **memory):
    return SimpleNamespace(platform=platform, memory_stats=lambda: memory)


def test_four_virtual_devices():
    arguments = ["-m", "pytest", "-q", "-p", "no:cacheprovider", "tests/sweeps/on_four_devices.py"]
    assert_end(0, python(*arguments, JAX_NUM_CPU_DEVICES="4", PYTEST_ADDOPTS=""))


def test_two_processes_each_with_its_own_rows():
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    program = ["-m", "tests.sweeps.on_each_host", address]
    assert_end(0, *[python(*program, rank, JAX_NUM_CPU_DEVICES="2") for rank in (0, 1)])


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_a_batched_step_lowers_for_accelerators(platform, calls):
    jl.sweep(problem(), stochastic(0.1, 0.5), seeds=[0, 1], max_iter=1, trace=True, devices=1)
    call = calls[-1]
    single = jax.tree.map(lambda a: a.astype("f4") if a.dtype == "f8" else a, call.arguments)
    leaves, tree = jax.tree.flatten(single)

    def step(*leaves):
        return jax.tree.leaves(_tiles.advance_tile(*tree.unflatten(leaves), **call.options))

    def lower():
        return jax.export.export(jax.jit(step), platforms=[platform])(*leaves).mlir_module()

    text = lower()
    products = [line for line in text.splitlines() if "dot_general" in line and " = " in line]
    products = [line for line in products if "stablehlo" in line]
    assert products
    assert all("HIGHEST" in line for line in products)
    assert "callback" not in text
    with jax.default_matmul_precision("default"):
        assert "HIGHEST" not in lower()


@pytest.mark.parametrize(
    ("platform", "memory", "dense", "blocked"),
    [("cpu", 2**34, False, True), ("gpu", 2**34, True, False), ("gpu", 2**22, False, False)],
)
def test_layout_follows_the_back_end(monkeypatch, platform, memory, dense, blocked):
    for module in (_build, _layout):
        monkeypatch.setattr(module, "default_device", lambda: fake(platform, bytes_limit=memory))
    X, y = sparse.random_array((1000, 100), density=0.05, rng=0), rows(1000)[1]
    assert isinstance(jl.logistic(X, y).X, Dense) == dense
    assert (jl.logistic(X.toarray() + 1, y).block_rows is not None) == blocked


def test_the_budget_and_the_width_follow_the_device():
    plan = make_plan(jl.logistic(np.ones((5000, 70)), np.ones(5000)), "gd", l2=range(9999))

    def on(device):
        budget = memory_budget(device)
        schedule = make_schedule(plan.shared, plan.groups[0], budget, device.platform, 1)
        return budget, np.prod(schedule.shapes[0])

    large, small = (on(fake("gpu", bytes_limit=n * 2**30, bytes_in_use=2**30)) for n in (9, 2))
    assert (large[0], small[0]) == (2**32, 2**29)
    assert large[1] > small[1] > on(fake("cpu"))[1]


@pytest.mark.parametrize(("device", "hint"), [("gpu", "cuda extra"), ("tpu", r"jax\[tpu\]")])
def test_an_absent_device_is_named(device, hint):
    if jax.default_backend() == device:
        pytest.skip(f"there is a {device}")
    with pytest.raises(ValueError, match=f"finds no {device.upper()}.*{hint}.*leave out --device"):
        start_jax(device)
