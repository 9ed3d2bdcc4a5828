"""The user's functions, as functions of one flat float64 vector."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from jaxlogreg._core.types import PyTree
from jaxlogreg._core.user_code import described
from jaxlogreg.checks._autodiff import Autodiff, Columns
from jaxlogreg.checks._parameters import BROADCAST_ADVICE, Parameters, ShapeError, numeric
from jaxlogreg.checks._watch import Seen, coarsest_eps, watch
from jaxlogreg.problems import FiniteSum, Problem, RowProblem

Function = Callable[..., PyTree]  # A user's loss or derivative.
# At a point: the gradient as a column, the whole Hessian, or its products with the given columns.
Derivative = Callable[[np.ndarray, Columns], np.ndarray]

_ABOUT_SHAPES = re.compile("shape|broadcast|dimension", re.IGNORECASE)


class Caller:
    """Calls a function on copies of its arguments, in the first form that it accepts.

    That is the form of `x`, else float64 JAX (for `x.at[i]`), else JAX in the dtype of `x`.
    """

    def __init__(self, name: str, function: Function, params: Parameters, args: tuple) -> None:
        if not callable(function):
            raise TypeError(f"{name} must be a function, not {type(function).__name__}")
        self.name, self.params, self._function = name, params, lambda *at: function(*at, *args)
        self.seen, self.eps = Seen(), 0.0  # `eps` is the rounding unit of its results.
        self._dtype: DTypeLike | None = None  # Of the JAX arrays that it needs, if any.

    def call(self, *vectors: np.ndarray | jax.Array) -> PyTree:
        if self._dtype is None and isinstance(vectors[0], np.ndarray):
            return self._function(*(self.params.as_given(np.array(v)) for v in vectors))
        return self._function(*(self.params.unflatten(jnp.array(v, self._dtype)) for v in vectors))

    def first_call(self, *vectors: np.ndarray) -> PyTree:
        """Settle the form and watch one call. If no form serves, raise the first one's error."""
        errors = []
        for dtype in (None, float, jnp.result_type(*self.params.dtypes, float)):
            self._dtype = dtype
            try:
                leaves = jax.tree.leaves(result := self.call(*vectors))
                break
            except Exception as error:
                errors.append(error)
        else:
            self._dtype, advice = None, "; put its further arguments in the tuple args"
            advice *= "required positional" in str(errors[0])
            raise ValueError(f"{self.name} raises {described(errors[0])} at x{advice}") from errors[
                0
            ]
        if self.params.is_plain:
            trace = any(isinstance(leaf, jax.Array) for leaf in leaves)
            self.seen = watch(self._function, *map(self.params.unflatten, vectors), trace=trace)
        with suppress(TypeError):  # What holds no numbers is refused later, in better words.
            self.seen.dtypes |= (dtypes := {numeric("it", leaf).dtype for leaf in leaves})
            self.eps = coarsest_eps(dtypes)
        return result


class Loss(Caller):
    """The loss, NaN wherever it is undefined."""

    def __init__(
        self, fun: Problem | FiniteSum | Function, params: Parameters, args: tuple
    ) -> None:
        self.problem: RowProblem | None = None
        dtypes = {*params.dtypes, *(getattr(a, "dtype", float) for a in jax.tree.leaves(fun))}
        if isinstance(fun, Problem | FiniteSum):
            self.problem = _flat(fun.astype(np.float64), params)
            fun, params, args = partial(_problem_loss, self.problem), Parameters(params.start), ()
        super().__init__("the loss", fun, params, args)
        self.own_penalty = {k: Autodiff(partial(_own_penalty, self.problem), k) for k in (1, 2)}
        self._require_a_number(self.first_call(params.start))
        if isinstance(self.problem, Problem):  # Its operations are ours, and hold no slip.
            self.seen = Seen()
        self.seen.dtypes |= dtypes

    def __call__(self, x: np.ndarray) -> np.float64:
        with suppress(Exception):
            if np.isfinite(value := np.float64(numeric("the loss", self.call(x)).item())):
                return value
        return np.float64(np.nan)

    def autodiff(self, order: int) -> Derivative | None:
        """The derivative of that order, or `None` if JAX cannot trace it."""
        derivative, x = Autodiff(self.call, order), self.params.start
        return derivative if self.params.is_plain and derivative(x, x[:, None]).ndim else None

    def _require_a_number(self, result: PyTree) -> None:
        if result is None or isinstance(result, tuple | dict):
            advice = "; if that is (loss, grad), give grad=True" * isinstance(result, tuple)
            raise TypeError(f"the loss must return one number, not {type(result).__name__}{advice}")
        if (value := numeric("the loss", result)).size != 1:
            advice = BROADCAST_ADVICE if value.shape == (len(value),) * 2 else "sum it"
            raise ValueError(f"the loss must return one number, not shape {value.shape}; {advice}")
        if not np.isfinite(value):
            raise ValueError(f"the loss is {value.item()} at x; give a point inside its domain")
        if not np.isclose(self(self.params.start), value.item(), rtol=1e-5, atol=0):
            raise ValueError("the loss changes between two calls at x; fix its random sample")


class ByHand(Caller):
    """A hand-written `grad`, `hessian` or `hvp` as a `Derivative`, NaN wherever it raises."""

    raised: str | None = None

    @property
    def order(self) -> int:
        return 1 if self.name == "grad" else 2

    def try_at(self, x: np.ndarray) -> None:
        """Raise `ShapeError` if the function trips over shapes at `x`, or else `ValueError`."""
        try:
            self.first_call(*[x, np.ones_like(x)][: 1 + (self.name == "hvp")])
        except ValueError as error:
            cause = error.__cause__
            if isinstance(cause, ValueError | TypeError) and _ABOUT_SHAPES.search(str(cause)):
                raise ShapeError(f"combines arrays that do not fit: {described(cause)}") from cause
            if not isinstance(cause, ArithmeticError):
                raise
        self(x, np.ones((len(x), 1)))

    def __call__(self, x: np.ndarray, columns: Columns = None) -> np.ndarray:
        try:
            if self.name == "hessian":
                matrix = self.params.matrix(self.call(x))
                return matrix if columns is None else matrix @ columns
            points = [(x,)] if self.order == 1 or columns is None else [(x, v) for v in columns.T]
            return np.stack([self.params.vector(self.call(*at)) for at in points], axis=1)
        except (ShapeError, MemoryError):
            raise
        except Exception as error:
            self.raised = described(error)
            return np.array(np.nan)


def _flat(problem: Problem | FiniteSum, params: Parameters) -> RowProblem:
    if isinstance(problem, FiniteSum):
        return problem.flattened(params.unflatten(params.start))
    n, k = problem.n_params, problem.n_outputs
    if not params.is_array or params.shapes[0] not in [(n,), (n, 1), (1, n), (n // k, k)]:
        raise ValueError(f"x must be a vector of shape {problem.shape_in_words}")
    return problem


_problem_loss = jax.jit(lambda problem, x: problem.loss(x))
_own_penalty = jax.jit(lambda p, x: p.smooth_penalty(x) - p.l2 / 2 * jnp.sum(p.penalised * x * x))
