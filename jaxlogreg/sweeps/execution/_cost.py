"""What one more run or seed adds to a tile, in time and in memory, estimated from shapes alone."""

import math
from typing import NamedTuple

import jax
import numpy as np

from jaxlogreg._core.devices import tree_bytes
from jaxlogreg._core.tiling import PER_ENTRY_IN_TILE, PER_ROW_IN_TILE
from jaxlogreg._core.types import PyTree
from jaxlogreg.problems import Dense, FlatSum, Problem, RowProblem
from jaxlogreg.solvers import Function, Point, Run, Solver, Stochastic
from jaxlogreg.sweeps._inputs import Group, Shared, take
from jaxlogreg.sweeps._records import asks_for
from jaxlogreg.sweeps.execution._tiles import start_run

_PER_STATE_BYTE = 5e-10  # Seconds, as `_core.tiling` counts them.
_INNER_LOOP = 4  # An epoch, or a solver's inner loop, in evaluations.
_STATE_COPIES, _ROW_TEMPORARIES, _MATRIX_COPIES, _MINIBATCH_COPIES = 6, 6, 6, 2
_BYTES_OF_A_DRAW = 24  # A row's place in an epoch, with what shuffling it takes.
_GRAM_ROWS = 4096  # Of a sparse matrix, made dense at once.


class Cost(NamedTuple):
    """The seconds of one step of one run, its bytes, and the bytes that a seed's runs share."""

    seconds: float
    run_bytes: int
    seed_bytes: int = 0


def state_shapes(shared: Shared, group: Group) -> Run:
    """Those of one run of the group."""
    x: PyTree = np.zeros(shared.x0.shape, shared.x0.dtype)
    first = Point(x, x.sum(), x)
    return start_run.eval_shape(shared, take(group.settings, 0), first, group.code)[0]


def evaluation_cost(problem: RowProblem | Function, d: int, itemsize: int) -> Cost:
    """Of a loss with its gradient."""
    entries, rows, live = _sizes(problem, d)
    seconds = entries * PER_ENTRY_IN_TILE + rows * PER_ROW_IN_TILE
    return Cost(seconds, _ROW_TEMPORARIES * (live + d) * itemsize)


def run_cost(shared: Shared, group: Group) -> Cost:
    """Of one step of the group's solver, with its records."""
    problem, d, itemsize = shared.objective.problem, shared.x0.size, shared.x0.dtype.itemsize
    solver, (seconds, size, _) = group.solver.innermost(), evaluation_cost(problem, d, itemsize)
    newton_like = "hessian" in solver.needs and solver.derivatives == 2
    factorises = newton_like or d <= getattr(solver, "max_dense", 0)
    if not factorises and ("rows" in solver.needs or solver.derivatives == 2):
        seconds *= _INNER_LOOP
    size *= getattr(solver, "population", None) or 1
    if factorises or asks_for(shared.records, "hessian_error") or _starts_from_a_hessian(solver):
        _, rows, live = _sizes(problem, d)
        sparse = isinstance(problem, Problem) and not isinstance(problem.X, Dense)
        size += (min(live, _GRAM_ROWS) if sparse else live) * d * itemsize
        size += _MATRIX_COPIES * d * d * itemsize
        seconds += (
            (rows + 10 * d) * d * d * PER_ENTRY_IN_TILE * (not _starts_from_a_hessian(solver))
        )
    if shared.test is not None and shared.records:
        size += _ROW_TEMPORARIES * shared.test.n_rows * shared.test.row_width * itemsize
    own, of_seed = _minibatch_bytes(problem, solver, itemsize)
    state = tree_bytes(state_shapes(shared, group))
    return Cost(seconds + state * _PER_STATE_BYTE, max(size, own) + _STATE_COPIES * state, of_seed)


def _starts_from_a_hessian(solver: Solver) -> bool:
    return isinstance(initial := getattr(solver, "initial", None), str) and initial == "hessian"


def _minibatch_bytes(
    problem: RowProblem | Function, solver: Solver, itemsize: int
) -> tuple[int, int]:
    """A run's temporaries on one minibatch, and the gathered rows with the epoch's order."""
    if not isinstance(solver, Stochastic) or not isinstance(problem, RowProblem):
        return 0, 0
    size = min(solver.batch_size, problem.n_rows)
    rows = tree_bytes(
        jax.eval_shape(type(problem).take, problem, jax.ShapeDtypeStruct((size,), "i4"))
    )
    sparse = isinstance(problem, Problem) and not isinstance(problem.X, Dense)
    products = sparse * rows * itemsize // (itemsize + 4)  # One for each entry, without its index.
    own = (_ROW_TEMPORARIES * size * itemsize + products) * problem.row_width
    drawn = size * solver.steps_per_iter if solver.steps_per_iter else problem.n_rows
    return own, _MINIBATCH_COPIES * rows + _BYTES_OF_A_DRAW * drawn


def _sizes(problem: RowProblem | Function, d: int) -> tuple[int, int, int]:
    """The entries read, the numbers computed for the rows, and how many of those are held."""
    if isinstance(problem, RowProblem):
        computed = problem.n_rows * (1 if isinstance(problem, FlatSum) else problem.row_width)
        return problem.work, computed, problem.rows_at_once * problem.row_width
    values = [value.aval for equation in problem.program.jaxpr.eqns for value in equation.outvars]
    rows = max(d, _largest(values))
    return _largest(problem.constants), rows, rows


def _largest(arrays: list) -> int:
    return max((math.prod(getattr(array, "shape", ())) for array in arrays), default=0)
