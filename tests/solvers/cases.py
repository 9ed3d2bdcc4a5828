"""The solvers and the small problems that these tests share."""

import functools
from dataclasses import replace

import jax
import numpy as np
import scipy.sparse

import jaxlogreg as jl
from jaxlogreg.problems.matrices._sparse import from_scipy
from jaxlogreg.solvers import SGD, SOLVERS, SPS, BasinHopping, Optax
from tests.solvers.strict import strictly

# A constant step leaves these a little way from the optimum.
NOISY = {
    "sgd": SGD(batch_size=16, average=True),
    "optax": Optax("adam", step_size=0.01, batch_size=16, average=True),
    # The grid's Poisson losses are negative.
    "sps": SPS(step_size=0.1, least_loss=-10.0, batch_size=16, average=True),
}
# These run to their budget, since nothing that they see proves a minimum.
GLOBAL = ["annealing", "swarm", "genetic"]
# These steer by the loss, whose rounding hides the second half of the digits of `x`.
BY_THE_LOSS = [*GLOBAL, "polyak"]
# One step size serves all their parameters, so a large condition number holds them up.
ONE_STEP_SIZE = ["gd", "adgd", "polyak"]
# Their formulas take every step on trust.
UNGUARDED = ["polyak", "adgd"]
EVERY = {name: cls() for name, cls in SOLVERS.items()} | NOISY
EVERY["basinhopping"] = BasinHopping(hops=3)
ON_FUNCTIONS = [name for name, solver in EVERY.items() if "rows" not in solver.needs]


_rng = np.random.default_rng(0)
X = _rng.normal(size=(60, 4)) * (_rng.random((60, 4)) < 0.7)
Z = X @ [0.8, -0.5, 0.05, 0.0] + 0.3
Y = (_rng.random(60) < 1 / (1 + np.exp(-Z))).astype(float)
COUNTS = _rng.poisson(np.exp(Z / 2)).astype(float)
AMOUNTS = Z + _rng.normal(size=60)
CLASSES = np.digitize(AMOUNTS, [-0.3, 0.8])
WEIGHTS = _rng.integers(1, 4, 60).astype(float)
OFFSET = 0.2 * _rng.normal(size=60)


@functools.partial(jax.jit, static_argnames=("length", "trace"))
@strictly()
def _run(problem, solver, length, trace, options):
    return jl.minimize(problem, solver, trace=trace, **({"max_iter": length} | options))


def run(problem, solver, *, tol=1e-8, max_iter=1000, seed=0, trace=False, **options):
    """`minimize` under `jit`. A function gets its numbers through `jax.tree_util.Partial`."""
    if not isinstance(problem, jl.Problem | jax.tree_util.Partial):
        problem = jax.tree_util.Partial(problem)
    options |= {"tol": float(tol), "seed": seed} | ({} if trace else {"max_iter": max_iter})
    solver = jax.tree.map(float, solver.canonical())
    return jax.device_get(_run(problem, solver, max_iter if trace else None, trace, options))


def as_sparse(problem):
    """The same problem in the sparse layout, which a matrix this small would not be given."""
    csr = scipy.sparse.csr_array(np.asarray(problem.X.values))
    design = from_scipy(csr, np.dtype(problem.dtype), for_batches=True)
    return replace(problem, X=design, block_rows=None)


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
