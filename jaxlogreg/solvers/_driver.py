"""The one driver: it turns a solver's steps into a run with a status and a trace."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from jaxlogreg._core.devices import default_device, full_precision, tree_bytes
from jaxlogreg._core.memory import require_memory
from jaxlogreg._core.types import Count, Flag, Number, Scalar, Vector
from jaxlogreg.solvers._contract import conformed, require_state, same_structure, tracing
from jaxlogreg.solvers._objective import Objective
from jaxlogreg.solvers._result import Result, Trace
from jaxlogreg.solvers._solver import Clock, Point, Solver, State, Status, select

# A run that ends this many times above its start has diverged, though it has not yet overflowed.
_BLOW_UP = 1e3
_SMALLER = "lower the setting that sizes it, such as memory or population"


class Stopping(NamedTuple):
    """When a run ends; see `minimize`."""

    tol: Number
    ftol: Number
    xtol: Number
    max_iter: int | Count
    max_passes: Number = math.inf


class _Judged(NamedTuple):
    point: Point
    grad_norm: Scalar


class Run(NamedTuple):
    """A solver's state, and what the driver keeps beside it."""

    state: State
    n_iter: Count
    grad_norm: Scalar
    ceiling: Scalar  # The loss above which the run counts as diverged.
    best: _Judged
    idle: Count  # Iterations since `best` changed or the loss moved by more than rounding.
    spent: tuple[Count, Scalar]  # Evaluations and passes, without trials towards the next iterate.

    def entry(self, with_x: bool) -> Trace:
        """The current iterate's line of the trace."""
        loss, step_size, (n_evals, passes) = self.state.loss, self.state.step_size, self.spent
        costs = jnp.asarray(step_size), n_evals.astype(passes.dtype), passes
        return Trace(loss, self.grad_norm, *costs, self.state.x if with_x else None)

    def result(self, trace: Trace | None = None) -> Result:
        s, residual = self.state, self.grad_norm
        return Result(s.x, s.loss, residual, self.n_iter, s.n_evals, s.passes, s.status, trace)


def _first_true(*cases: tuple[Flag | bool, Status | Count]) -> Count:
    status = jnp.int32(Status.RUNNING)
    for condition, outcome in reversed(cases):
        status = jnp.where(condition, jnp.int32(outcome), status)
    return status


@jax.jit
def random_start(x0: Vector, init_scale: Number, seed: Count) -> Vector:
    """`x0 + init_scale × standard normal`, from a key that no step of the run will use."""
    key = Clock(seed, jnp.int32(-1)).key
    return x0 + jnp.asarray(init_scale, x0.dtype) * jax.random.normal(key, x0.shape, x0.dtype)


def first_point(objective: Objective, x0: Vector, derivatives: bool) -> Point:
    """The start, within the bounds and evaluated. It is the same for every solver."""
    with full_precision():
        x = objective.project(x0)
        if derivatives:
            return Point(x, *objective.loss_and_grad(x))
        return Point(x, objective.loss(x), jnp.zeros_like(x))


def start(
    objective: Objective, solver: Solver, x0: Vector, stopping: Stopping, first: Point | None = None
) -> Run:
    """Begin a run, which may already end. `first` is its `first_point`, if that is at hand."""
    if first is None:
        first = first_point(objective, x0, bool(solver.innermost().derivatives))
    state = _initial_state(objective, solver, first, stopping.tol)
    with tracing(f"{type(solver).__name__}.residual"):
        grad_norm = solver.residual(objective, state)
    out_of_passes, out_of_iterations = _spent(stopping, state.passes), stopping.max_iter <= 0
    may_stop = jnp.logical_not(solver.exploring(state)) | out_of_passes | out_of_iterations
    status = _first_true(
        (~state.point.finite, Status.DIVERGED),
        (may_stop & (grad_norm <= stopping.tol), Status.CONVERGED),
        (out_of_passes, Status.MAX_PASSES),
        (out_of_iterations, Status.MAX_ITER),
    )
    ceiling = first.loss + _BLOW_UP * (jnp.abs(first.loss) + jnp.max(jnp.abs(first.grad)))
    none, best, spent = jnp.int32(0), _Judged(state.point, grad_norm), (state.n_evals, state.passes)
    return Run(state._replace(status=status), none, grad_norm, ceiling, best, none, spent)


def _initial_state(objective: Objective, solver: Solver, first: Point, tol: Number) -> State:
    """The state after the solver's `init`, with arrays for the plain numbers in it."""
    dtype, name = first.x.dtype, type(solver).__name__
    zero, one, tol = (jnp.asarray(value, dtype) for value in (0, 1, tol))
    running = jnp.int32(Status.RUNNING)
    blank = State(*first, None, zero, jnp.int32(1), one, jnp.bool_(True), running, tol)
    with tracing(f"{name}.init"):
        state = solver.init(objective, blank)
    require_state(f"{name}.init", state, blank)
    given = state.aux
    state = conformed(f"in {name}.init, state", state._replace(aux=None), blank)
    state = state._replace(aux=jax.tree.map(lambda a: jnp.asarray(a, _own_dtype(a, dtype)), given))
    if default_device().platform == "cpu":  # A host may promise memory that it does not have.
        require_memory(tree_bytes(state.aux), f"the state of {name}", _SMALLER)
    if any(type(leaf) is int for leaf in jax.tree.leaves(given)):
        # A 0 may stand for a count or for 0.0, and only the first step shows which.
        clock = Clock(jnp.int32(0), jnp.int32(0))
        later = jax.eval_shape(lambda: _step(objective, solver, state, clock).aux)
        if same_structure(later, given):
            state = state._replace(aux=jax.tree.map(_widened, state.aux, later))
    return state


def _own_dtype(value: Array | float, precision: DTypeLike) -> DTypeLike:
    """A Python float follows the run's precision; anything else keeps its dtype."""
    dtype, weak = jnp.result_type(value), jax.typeof(value).weak_type
    return precision if weak and jnp.issubdtype(dtype, jnp.floating) else dtype


def _widened(value: Array, later: jax.ShapeDtypeStruct) -> Array:
    widens = jnp.issubdtype(value.dtype, jnp.integer) and jnp.issubdtype(later.dtype, jnp.floating)
    return value.astype(later.dtype) if widens else value


def _step(objective: Objective, solver: Solver, old: State, clock: Clock) -> State:
    what, old = f"{type(solver).__name__}.step", old._replace(moved=jnp.bool_(True))
    with tracing(what):
        new = solver.step(objective, old, clock)
    require_state(what, new, old)
    return new


def _spent(stopping: Stopping, passes: Scalar) -> Flag:
    """Whether the budget is used up. Fractions of a pass may add up to a hair less."""
    return passes >= stopping.max_passes * (1 - float(jnp.finfo(passes.dtype).eps) ** 0.75)


def _lost_in_cancellation(state: State, grad_norm: Scalar, ceiling: Scalar) -> Flag:
    """Whether a search failed where the loss and gradient are nothing beside the start's.

    A loss whose terms cancel to zero keeps their rounding errors, so its gradient is not to blame.
    """
    eps, scale = float(jnp.finfo(state.x.dtype).eps), jnp.abs(ceiling) / _BLOW_UP
    nothing = (jnp.abs(state.loss) <= eps**0.75 * scale) & (grad_norm <= 10 * eps**0.5 * scale)
    return nothing & (state.status == Status.LINE_SEARCH_FAILED)


def advance(
    objective: Objective, solver: Solver, run: Run, stopping: Stopping, clock: Clock
) -> Run:
    """Take one step and judge it. The caller discards the outcome for a run that had ended."""
    old = run.state
    new = _step(objective, solver, old, clock)
    new = conformed(f"in {type(solver).__name__}.step, state", new, old)
    with full_precision():
        grad_norm = solver.residual(objective, new)
    finite = new.point.finite
    moved = finite & new.moved
    n_iter = run.n_iter + jnp.int32(moved)
    change, distance = jnp.abs(new.loss - old.loss), jnp.max(jnp.abs(new.x - old.x))

    # Where rounding hides changes in the loss, the gradient says which point is better.
    here = select(finite, _Judged(new.point, grad_norm), _Judged(old.point, run.grad_norm))
    noise, least = objective.rounding_error(*new.point), run.best.point.loss
    level = jnp.abs(new.loss - least) <= noise
    better = finite & jnp.where(level, grad_norm < run.best.grad_norm, new.loss < least)
    best = select(better, here, run.best)
    idle = jnp.where(better | (change > noise), 0, run.idle + jnp.int32(moved))
    fewest, part = solver.stall_window
    stalled = (idle >= jnp.maximum(fewest, n_iter // part)) & solver.can_stall

    out_of_passes = moved & _spent(stopping, new.passes)
    out_of_iterations = n_iter >= stopping.max_iter
    ended = ~new.running | stalled | out_of_passes | out_of_iterations
    may_stop = ended | jnp.logical_not(solver.exploring(new))
    status = _first_true(
        (~finite, Status.DIVERGED),
        (may_stop & (grad_norm <= stopping.tol), Status.CONVERGED),
        (ended & (new.loss > run.ceiling), Status.DIVERGED),
        (_lost_in_cancellation(new, grad_norm, run.ceiling), Status.STALLED),
        (~new.running, new.status),
        (moved & (distance > 0) & (change < stopping.ftol), Status.FTOL),
        (moved & (distance > 0) & (distance < stopping.xtol), Status.XTOL),
        (stalled & level, Status.STALLED),
        (out_of_passes, Status.MAX_PASSES),
        (out_of_iterations, Status.MAX_ITER),
    )
    here = select(status == Status.STALLED, best, here)
    state = new.at(here.point)._replace(status=status)
    spent = select(moved | ~state.running, (state.n_evals, state.passes), run.spent)
    return Run(state, n_iter, here.grad_norm, run.ceiling, best, idle, spent)


def solve(
    objective: Objective,
    solver: Solver,
    x0: Vector,
    stopping: Stopping,
    seed: Count,
    trace_length: int = 0,
    trace_x: bool = False,
) -> tuple[Run, Trace | None]:
    """Make one whole run in one `while_loop`."""

    def record(trace: Trace | None, run: Run) -> Trace | None:
        line = run.entry(trace_x) if trace_length else None
        return jax.tree.map(lambda t, value: t.at[run.n_iter].set(value), trace, line)

    def turn(carry: tuple[Run, Count, Trace | None]) -> tuple[Run, Count, Trace | None]:
        run, count, trace = carry
        run = advance(objective, solver, run, stopping, Clock(seed, count))
        return run, count + 1, record(trace, run)

    run = start(objective, solver, x0, stopping)
    line = run.entry(trace_x) if trace_length else None
    blank = jax.tree.map(lambda a: jnp.full((trace_length, *a.shape), jnp.nan, a.dtype), line)
    carry = (run, jnp.int32(0), record(blank, run))
    run, _, trace = lax.while_loop(lambda carry: carry[0].state.running, turn, carry)
    return run, trace
