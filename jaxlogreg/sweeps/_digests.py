"""Digests that tell whether stored runs belong to the data and the solver at hand."""

import hashlib
from collections.abc import Callable, Iterator

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr

from jaxlogreg._core.types import PyTree, Scalar, Vector
from jaxlogreg.problems import FAMILIES, FlatSum, Problem, RowProblem, ShardedProblem, printed
from jaxlogreg.solvers import (
    Clock,
    Function,
    Objective,
    Run,
    Solver,
    Value,
    advance,
    measure,
    settings_of,
    start,
)
from jaxlogreg.sweeps._inputs import Settings, Shared

DIGEST_LENGTH = 24
_PLAIN = str | int | float | np.generic | np.ndarray | jax.Array


def digest(*parts: object) -> str:
    """A short hash of arrays, and of anything else by its `repr`."""
    sha = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray | np.generic | jax.Array):
            array = np.ascontiguousarray(part)
            sha.update(f"{array.dtype}{array.shape}".encode())
            sha.update(array.reshape(-1).view(np.uint8).data)
        else:
            sha.update(f"{part!r};".encode())
    return sha.hexdigest()[:DIGEST_LENGTH]


def program_digest(function: Callable[..., PyTree], *arguments: PyTree) -> str:
    """A hash of what a problem's function computes. Stored sweeps fix its form."""
    closed = jax.make_jaxpr(function)(*arguments)
    return digest(printed(closed.jaxpr), *map(plain_array, _constants(closed)))


def code_digest(closed: ClosedJaxpr) -> str:
    """A hash of a traced program and its constants, whatever the process has traced before.

    How JAX prints a program depends on which inner ones are the same object, and so on what its
    caches still hold. Here each is printed alone.
    """
    texts: list[str] = []

    def emptied(node: PyTree) -> PyTree:
        if isinstance(node, Jaxpr):
            eqns = [
                eqn.replace(params={name: emptied(eqn.params[name]) for name in sorted(eqn.params)})
                for eqn in node.eqns
            ]
            texts.append(printed(node.replace(eqns=eqns)))
            return Jaxpr([], [], [], [], debug_info=node.debug_info.with_unknown_names())
        if isinstance(node, ClosedJaxpr):
            return ClosedJaxpr(emptied(node.jaxpr), [])
        return type(node)(map(emptied, node)) if type(node) in (tuple, list) else node

    emptied(closed)
    return digest(*texts, *map(plain_array, _constants(closed)))


def _constants(node: object) -> Iterator[jax.Array]:
    """At any depth: what a jitted function closes over is neither printed nor among the outer."""
    yield from getattr(node, "consts", ())
    for eqn in getattr(node, "eqns", ()):
        yield from (operand.val for operand in eqn.invars if hasattr(operand, "val"))
        for parameter in eqn.params.values():
            for inner in parameter if isinstance(parameter, tuple | list) else [parameter]:
                yield from _constants(inner)


def plain_array(value: jax.Array) -> np.ndarray:
    """An array on the host, and a random key as its integers."""
    is_key = jax.dtypes.issubdtype(jax.typeof(value).dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(value) if is_key else value)


def data_digest(problem: RowProblem | Function, x: np.ndarray) -> str:
    """A hash of a problem without `l2` and `l1`, the same for a dense and a sparse layout."""
    if isinstance(problem, Function):
        return program_digest(problem.as_written, x)
    code = [program_digest(function, *arguments) for function, arguments in problem.own_code()]
    if isinstance(problem, FlatSum):
        return digest(*jax.tree.leaves(problem.data), *code)
    assert isinstance(problem, Problem)
    streams = [hashlib.sha256() for _ in range(3)]
    for rows, columns, values in problem.X.entries():
        for sha, part in zip(streams, (rows, columns, values), strict=True):
            sha.update(np.ascontiguousarray(part).data)
    family, matrix = problem.family, [sha.hexdigest() for sha in streams]
    model = (family.name, family.link) if family in FAMILIES else code.pop(0)
    return digest(problem.X.shape, matrix, *problem.host_rows(), model, problem.intercept, *code)


def solver_digest(shared: Shared, settings: Settings) -> tuple[str, str]:
    """A hash of all but a solver's numbers, with its records; and one of the user's code in them.

    What is built in goes by its name, and a user's code by the operations that it traces to.
    """
    named, code = structure(jax.tree.map(lambda _: 0, settings.solver)), []
    if not named or isinstance(shared.objective.problem, ShardedProblem):
        # Tracing also lets split rows refuse a solver now, rather than when its turn comes.
        step = _traced_step(shared, settings.solver)
        code += [] if named else [code_digest(step)]
    sources = [source if isinstance(source, str) else None for _, source in shared.records]
    if None in sources:
        traced = jax.make_jaxpr(lambda *both: _first_records(*both))(shared, settings)
        code.append(code_digest(traced))
    return digest(named, *sources, *code), digest(*code) if code else ""


def _traced_step(shared: Shared, solver: Solver) -> ClosedJaxpr:
    def one_step(seed: jax.Array, objective: Objective, solver: Solver, x0: Vector) -> Run:
        run = start(objective, solver, x0, shared.stopping)
        return advance(objective, solver, run, shared.stopping, Clock(seed, run.n_iter))

    def traced() -> ClosedJaxpr:  # A new function each time, so that JAX runs it again.
        return jax.make_jaxpr(lambda *a: one_step(*a))(
            np.int32(0), shared.objective, solver, shared.x0
        )

    step = traced()
    seed = step.jaxpr.invars[0]
    draws = any(v is seed for eqn in step.jaxpr.eqns for v in eqn.invars)
    if solver.random and not draws and code_digest(step) != code_digest(traced()):
        raise ValueError(
            f"{solver.label()} draws its random numbers once, while it is traced, as numpy.random "
            "does; use jax.random with clock.key"
        )
    if draws and not solver.random:
        raise ValueError(
            f"{solver.label()} draws from its clock, so its class must say `random = True`; "
            "without that a sweep computes one run for all seeds"
        )
    return step


def _first_records(shared: Shared, settings: Settings) -> dict[str, Scalar]:
    run = start(shared.objective, settings.solver, shared.x0, shared.stopping)
    return measure(shared.records_of(settings), shared.objective, run)


def as_written(value: object) -> list[object]:
    """The numbers and texts of a solver. The value of a setting such as "1/L" may round."""
    if isinstance(value, Value):
        return [part for item in vars(value).items() for each in item for part in as_written(each)]
    return [np.asarray(leaf) for leaf in jax.tree.leaves(value) if isinstance(leaf, _PLAIN)]


def structure(value: object) -> str | list | None:
    """A solver's classes and static settings as plain values, or `None` if names do not say it all.

    They do not for a function or a class from outside the package, which may have been edited.
    """
    parts: list[object]
    if value is None or isinstance(value, str | bool | int | float | np.generic):
        return repr(value.item() if isinstance(value, np.generic) else value)
    if isinstance(value, Value) and type(value).__module__.startswith("jaxlogreg."):
        parts = [type(value).__name__, *settings_of(value).items()]
    elif isinstance(value, dict):
        parts = [*sorted(value.items())]
    elif isinstance(value, tuple):
        parts = list(value)
    else:
        return None
    described = [structure(part) for part in parts]
    return None if None in described else described
