"""One of two `jax.distributed` processes, which test_devices.py starts with ADDRESS and RANK."""

import functools
import sys

import jax
import numpy as np
import pytest
from jaxlib import _jax
from scipy import sparse

import jaxlogreg as jl
from tests.sweeps.cases import PATIENCE, assert_close, rows


def join(address, rank):
    # JAX has no setting for where the CPU's collectives listen, which is the host's own address.
    connect = _jax.make_gloo_tcp_collectives
    _jax.make_gloo_tcp_collectives = functools.partial(connect, hostname="127.0.0.1")
    jax.distributed.initialize(
        address,
        num_processes=2,
        process_id=rank,
        coordinator_bind_address=address,
        cluster_detection_method="deactivate",
        initialization_timeout=PATIENCE,
    )


def check(rank):
    X, y = rows(1501)
    own = [slice(400), slice(400, None)][rank]
    split = jl.shard_rows(jl.logistic(X[own], y[own], l2=0.01))
    whole = jl.logistic(X, y, l2=0.01)
    assert split.n_rows == 1501
    assert len(split.X.parts.values.addressable_shards) == 2
    result = jl.minimize(split, "bfgs", tol=1e-6)
    assert result.converged
    assert_close(result, jl.minimize(whole, "bfgs", tol=1e-6))
    x = np.asarray(result.x)
    np.testing.assert_allclose(split.predictor(x), X @ x[:-1] + x[-1], atol=1e-14)

    # The first process's own matrix is small enough to be laid out dense, and the second's is not.
    S, x = sparse.random_array((1501, 100), density=0.01, rng=0, format="csr"), np.ones(100)
    mixed = jl.shard_rows(jl.logistic(S[own], y[own], intercept=False))
    expected = S.T @ (1 / (1 + np.exp(-S @ x)) - y) / 1501
    np.testing.assert_allclose(jax.jit(lambda p: p.grad(x))(mixed), expected, atol=1e-15)

    with pytest.raises(ValueError, match="differ in their penalties"):
        jl.shard_rows(jl.logistic(X[own], y[own], l2=rank))
    with pytest.raises(ValueError, match="use minimize"):
        jl.sweep(split, "gd")


if __name__ == "__main__":
    join(sys.argv[1], int(sys.argv[2]))
    check(jax.process_index())
    jax.distributed.shutdown()
