"""Sweeps on a real Dask cluster of two worker processes."""

import os
import signal
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

import jaxlogreg as jl
from jaxlogreg.solvers import Solver
from jaxlogreg.sweeps.storage._folder import Folder
from tests.sweeps.cases import PATIENCE, assert_all_close, plain, problem, rows

distributed = pytest.importorskip("distributed")
LOOPBACK = "127.0.0.1"


@pytest.fixture(scope="module")
def client():
    import dask

    settings = {"distributed.comm.timeouts.connect": PATIENCE, "distributed.admin.tick.limit": "1h"}
    with (
        dask.config.set(settings),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",  # It has a status port even with no dashboard.
            scheduler_kwargs={"dashboard": False},
            env={"JAX_PLATFORMS": "cpu", "JAX_ENABLE_X64": "0"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def count_placements(dask_worker):
    from jaxlogreg.sweeps.execution import _cluster

    worker, place = dask_worker, _cluster.place
    worker.placements = 0

    def counted(*arguments):
        worker.placements += 1
        return place(*arguments)

    _cluster.place = counted


def sweep(**options):
    solvers = plain(*np.linspace(0.3, 4, 24).tolist())
    settings = {"tol": 1e-6, "max_iter": 400, "trace": True, "memory": 20_000}
    return jl.sweep(problem(), solvers, test=rows(40, seed=1), **settings | options)


def test_data_goes_to_each_worker_once_with_its_precision(client, computed, tmp_path):
    client.run(count_placements)
    runs = sweep(client=client, out=tmp_path)
    assert not computed
    assert max(client.run(lambda dask_worker: dask_worker.placements).values()) == 1
    assert len(list((tmp_path / "traces").iterdir())) > 2
    local = sweep()
    assert_all_close(runs, local)
    np.testing.assert_allclose(runs.table.test_loss, local.table.test_loss, rtol=1e-10)
    names = client.run(lambda dask_worker: [*dask_worker.plugins]).values()
    assert not any("jaxlogreg" in name for each in names for name in each)


def test_a_local_function_and_solver_travel_with_the_matmul_precision(client):
    centre = jnp.array([1, 1e-12]) + 1  # Lost in float32.

    class Probe(Solver):
        rate: float = 0.5

        def step(self, objective, state, clock):
            opted_out = jax.config.jax_default_matmul_precision == "default"
            return state.move_to(objective, state.x - self.rate * opted_out * state.grad)

    with jax.default_matmul_precision("default"):
        runs = jl.sweep(
            lambda p: jnp.sum((p["w"] - centre) ** 2), Probe(), x0={"w": [0, 0]}, client=client
        )
    np.testing.assert_array_equal(runs[0].x["w"], centre)


def test_a_finite_sum_and_a_record_travel_with_their_test_data(client):
    def sweep(**options):
        own = jl.finite_sum(lambda w, row: (row[0] @ w - row[1] - shift[0]) ** 2, rows())
        record = ["test_loss", {"first": lambda objective, state: state.x[0]}]
        options |= {"x0": np.zeros(3), "max_iter": 3, "test": rows(40, seed=1), "record": record}
        return jl.sweep(own, plain(0.1, 0.2), **options)

    shift = np.array([1 / 3])
    np.testing.assert_allclose(sweep(client=client).history, sweep().history, rtol=1e-12)


def test_a_worker_lays_out_sparse_data_for_itself(client):
    X = sparse.random_array((400, 200), density=0.005, rng=0)
    target = jl.logistic(X, rows(400)[1], l2=0.01)
    runs = jl.sweep(target, plain(2.0), max_iter=1, client=client)
    np.testing.assert_allclose(runs.x[0], -2 * target.grad(np.zeros(201)), atol=1e-15)


def test_a_workers_error_reaches_the_caller(client):
    with pytest.raises(ValueError, match="devices=999, but JAX finds 1"):
        sweep(client=client, devices=999)


_ENDLESS = """
import signal, sys, distributed, jaxlogreg as jl
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
client = distributed.Client(sys.argv[1])
try:
    jl.sweep(lambda x: x[0], jl.solvers.GD(step_size=1e-3), x0=[0.0], max_iter=2**30, client=client)
except KeyboardInterrupt:
    input()  # Like a notebook, it stays connected.
"""


def held_by(dask_worker):
    """How many batches a worker is computing, and how many sweeps' data it holds."""
    import gc

    gc.collect()
    held = [each for each in gc.get_objects() if type(each).__name__ == "_Plugin"]
    return len(dask_worker.active_threads), sum(bool(each._placements) for each in held)


def eventually(condition):
    deadline = time.monotonic() + 120
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.2)
    return condition()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_workers_stop_and_drop_the_data_when_the_sweep_is_stopped(client, name):
    def computing():
        return any("run-" in key for keys in client.processing().values() for key in keys)

    command = [sys.executable, "-c", _ENDLESS, client.scheduler.address]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
        try:
            assert eventually(lambda: computing() and (1, 1) in client.run(held_by).values())
            process.send_signal(getattr(signal, name))
            assert eventually(lambda: set(client.run(held_by).values()) == {(0, 0)})
            assert not client.run_on_scheduler(
                lambda dask_scheduler: dask_scheduler.worker_plugins.keys() - {"shuffle"}
            )
        finally:
            process.kill()


def die_in_the_next_batch(marker):
    from jaxlogreg.sweeps.execution import _cluster

    def fatal(*_):
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)

    _cluster.side_by_side = fatal


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_killed_workers_batches_are_redone(client, tmp_path, monkeypatch):
    victim, marker, sizes, add = min(client.nthreads()), tmp_path / "killed", [], Folder.add
    client.run(die_in_the_next_batch, marker, workers=[victim])

    def recorded(folder, *batch):
        add(folder, *batch)
        sizes.append(len(folder.contents.outcomes))

    monkeypatch.setattr(Folder, "add", recorded)
    runs = sweep(client=client, out=tmp_path / "out")
    assert marker.exists()
    assert victim not in client.nthreads()
    assert sizes[0] < sizes[-1] == 24  # Each batch was stored as it came.
    assert_all_close(runs, sweep())
    assert_all_close(jl.load_runs(tmp_path / "out"), runs, 0)
