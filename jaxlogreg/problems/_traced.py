"""A user's function, traced once and kept as a pytree."""

import functools
import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, Var
from jax.tree_util import PyTreeDef
from jax.typing import DTypeLike
from jaxtyping import PyTree

from jaxlogreg._core.arguments import is_traced
from jaxlogreg._core.devices import full_precision
from jaxlogreg._core.types import Scalar, Vector

_UNTRACEABLE = (
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.ConcretizationTypeError,
)


@dataclass(frozen=True)
class Shapes:
    """The structure, shapes and dtypes of a pytree of arrays, without its values."""

    structure: PyTreeDef
    leaves: tuple[jax.ShapeDtypeStruct, ...]

    @classmethod
    def of(cls, tree: PyTree) -> "Shapes":
        leaves, structure = jax.tree.flatten(tree)
        return cls(structure, tuple(jax.ShapeDtypeStruct(a.shape, a.dtype) for a in leaves))

    @property
    def tree(self) -> PyTree[jax.ShapeDtypeStruct]:
        return jax.tree.unflatten(self.structure, self.leaves)

    @property
    def size(self) -> int:
        return sum(leaf.size for leaf in self.leaves)

    def astype(self, dtype: DTypeLike) -> "Shapes":
        return Shapes.of(jax.eval_shape(lambda tree: floats_as(tree, dtype), self.tree))

    def split(self, x: Vector) -> list[Array]:
        """The leaves that lie end to end in `x`."""
        cuts = list(itertools.accumulate(leaf.size for leaf in self.leaves[:-1]))
        parts = jnp.split(x, cuts) if cuts else [x]
        return [a.reshape(b.shape).astype(b.dtype) for a, b in zip(parts, self.leaves, strict=True)]


@dataclass(frozen=True)
class _Program:
    """Two are equal when the same function traced to the same operations."""

    name: str
    source: Callable[..., Scalar]
    arguments: tuple[Shapes, ...]
    text: str

    @functools.cached_property
    def jaxpr(self) -> Jaxpr:
        return _trace(self.name, self.source, self.arguments).jaxpr

    def __hash__(self) -> int:
        return hash(self.text)

    def __reduce__(self) -> tuple[type, tuple]:
        """Operations cannot be pickled, so the copy traces the source again when it is used."""
        self.require_unchanged([])
        return _Program, (self.name, self.source, self.arguments, self.text)

    def require_unchanged(self, constants: list[Array]) -> None:
        again = _trace(self.name, self.source, self.arguments)
        pairs = zip(constants, again.consts, strict=False)
        same = (is_traced(a) or np.array_equal(a, np.asarray(b, a.dtype)) for a, b in pairs)
        if printed(again.jaxpr) != self.text or not all(same):
            raise ValueError(
                f"{self.name} reads a variable that has changed since the problem was built; "
                "bind its value, as in `lambda w, c=c: ...`"
            )


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Traced:
    """A user's function to one number, with the arrays that it closes over as leaves.

    It is called with its first argument, the parameters, flattened to a vector.

    Tracing it, rather than trusting its identity as `jit` does, notices a changed global.
    Closed-over data stays an argument, so new values compile nothing and can be differentiated.
    """

    program: _Program = field(metadata={"static": True})
    constants: list[Array]

    @classmethod
    def of(cls, name: str, function: Callable[..., Scalar], *examples: PyTree) -> "Traced":
        """Trace `function` for arguments shaped like `examples`. Messages call it `name`."""
        arguments = tuple(map(Shapes.of, examples))
        closed = _trace(name, function, arguments)
        program = _Program(name, function, arguments, printed(closed.jaxpr))
        vars(program)["jaxpr"] = closed.jaxpr
        copies = [a if isinstance(a, Array) else np.array(a) for a in closed.consts]
        return cls(program, jax.device_put(copies))

    def __call__(self, x: Array, *others: PyTree[Array]) -> Scalar:
        leaves = self.program.arguments[0].split(x.ravel()) + jax.tree.leaves(others)
        return jax.core.eval_jaxpr(self.program.jaxpr, self.constants, *leaves)[0].astype(x.dtype)

    @property
    def n_computed(self) -> int:
        """How many numbers it computes from its last argument."""
        jaxpr = self.program.jaxpr
        reached = set(jaxpr.invars[-len(self.program.arguments[-1].leaves) :])
        for equation in jaxpr.eqns:
            if any(isinstance(each, Var) and each in reached for each in equation.invars):
                reached.update(equation.outvars)
        return sum(getattr(each.aval, "size", 0) for each in reached)

    def astype(self, dtype: DTypeLike) -> "Traced":
        """The same function of arguments in another precision."""
        program = self.program
        arguments = tuple(each.astype(dtype) for each in program.arguments)
        if arguments == program.arguments:
            return self
        program.require_unchanged(self.constants)
        return Traced.of(program.name, program.source, *[each.tree for each in arguments])


def floats_as(tree: PyTree, dtype: DTypeLike) -> PyTree:
    """`tree` with its floating-point arrays and its traced functions in the given precision."""

    def convert(leaf: Array | Traced) -> Array | Traced:
        floats = isinstance(leaf, Traced) or jnp.issubdtype(leaf.dtype, jnp.floating)
        return leaf.astype(dtype) if floats else leaf

    return jax.tree.map(convert, tree, is_leaf=lambda node: isinstance(node, Traced))


def shapes_in_words(tree: PyTree) -> str:
    """A pytree for a message, as in `{'b': array[], 'w': array[3, 2]}`."""
    return re.sub(
        r"'(array\[.*?\])'", r"\1", str(jax.tree.map(lambda a: f"array{[*a.shape]}", tree))
    )


def _trace(name: str, function: Callable[..., Scalar], shapes: tuple[Shapes, ...]) -> ClosedJaxpr:
    # JAX remembers the trace of a function that it has seen, and a new lambda it has not.
    tracer = jax.make_jaxpr(lambda *arguments: function(*arguments), return_shape=True)
    try:
        with full_precision():
            closed, out = tracer(*[each.tree for each in shapes])
    except _UNTRACEABLE as error:
        raise TypeError(
            f"JAX cannot trace {name}; write it with jax.numpy in place of numpy or math, "
            "jnp.where in place of if, and JAX arrays for what it indexes"
        ) from error
    except (TypeError, ValueError, LookupError, AttributeError) as error:
        given = " and the row ".join(shapes_in_words(each.tree) for each in shapes)
        cause = " ".join([f"{type(error).__name__}:", *str(error).splitlines()[:1]])
        raise ValueError(f"{name} fails on the parameters {given} with {cause}") from error
    if not hasattr(out, "shape"):
        raise TypeError(f"{name} must return one real number, not a {type(out).__name__}")
    if out.shape != () or not jnp.issubdtype(out.dtype, jnp.floating):
        raise TypeError(f"{name} must return one real number, not {out.dtype} of shape {out.shape}")
    return closed


def printed(jaxpr: Jaxpr) -> str:
    """A program's text without memory addresses. Stored sweeps hash it."""
    return re.sub(r"0x[0-9a-f]+", "", str(jaxpr))
