"""Between a user's array or pytree of parameters and the flat vector that the checks work on."""

import math
import numbers
from contextlib import suppress
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxlogreg._core import arguments as check
from jaxlogreg._core.types import PyTree
from jaxlogreg._core.wording import listed

Shape = tuple[int, ...]
_MOST_LEAVES = 8
BROADCAST_ADVICE = (
    "an (n, 1) column that meets an (n,) vector broadcasts to (n, n), so make x, y and any "
    "weights all flat or all columns"
)


class ShapeError(ValueError):
    """A hand-written function's result does not fit the parameters."""


class Parameters:
    """The structure of `x`, whose entries in JAX's order are `start`."""

    def __init__(self, x: PyTree) -> None:
        if isinstance(x, list | tuple) and all(map(_is_plain_numbers, x)):
            x = check.numeric("x", x)
        self._tree: Any  # JAX publishes no type for a tree's structure.
        pairs, self._tree = jax.tree.flatten_with_path(x)
        self._paths = [jax.tree_util.keystr(path) for path, _ in pairs]
        self._given = given = [leaf for _, leaf in pairs]
        leaves = [numeric("x", leaf) for leaf in given]
        if any(map(check.is_traced, leaves)):
            raise TypeError("x is traced; run the check outside jit, vmap and grad")
        self.shapes = [leaf.shape for leaf in leaves]
        self.dtypes = [leaf.dtype for leaf in leaves]
        self._bounds = np.cumsum([0, *(leaf.size for leaf in leaves)]).tolist()
        self.size = self._bounds[-1]
        if self.size == 0:
            raise ValueError("x has no entries")
        self.start = np.concatenate(leaves, axis=None, dtype=float)
        check.require_finite("x", self.start)
        self.is_array = jax.tree_util.treedef_is_leaf(self._tree)
        # Whether a traced array may stand in for `x`: not for a tensor, or where `*` is `@`.
        self.is_plain = not any(type(a) is np.matrix or hasattr(a, "new_tensor") for a in given)
        self.notes: set[str] = set()

    def unflatten(self, flat: np.ndarray | jax.Array) -> PyTree:
        spans = zip(self._bounds[:-1], self._bounds[1:], self.shapes, strict=True)
        return self._tree.unflatten([flat[a:b].reshape(shape) for a, b, shape in spans])

    def as_given(self, flat: np.ndarray) -> PyTree:
        """In the form of `x`: NumPy arrays, or its own matrices or tensors."""
        if self.is_plain:
            return self.unflatten(flat)
        return jax.tree.map(_like, self.unflatten(flat), self._tree.unflatten(self._given))

    def name(self, i: int | np.integer) -> str:
        """How the user would index entry `i`: `[3]`, or `['W'][0, 2]`."""
        leaf = int(np.searchsorted(self._bounds, i, side="right")) - 1
        index = np.unravel_index(i - self._bounds[leaf], self.shapes[leaf])
        return self._paths[leaf] + (f"[{', '.join(map(str, index))}]" if index else "")

    def names(self, mask: np.ndarray) -> str:
        names: list[str] = []
        for path, a, b in zip(self._paths, self._bounds, self._bounds[1:], strict=False):
            names += [path] if mask[a:b].all() else map(self.name, a + np.flatnonzero(mask[a:b]))
        return listed(f"x{name}" for name in names)

    @cached_property
    def ends(self) -> list[np.ndarray]:
        """Where an intercept may be: at either end of an array's axis, or in whole leaves."""
        if self.is_array:
            axes = np.indices(_squeezed(self.shapes[0])).reshape(-1, self.size)
            return [axis == end for axis in axes for end in (axis[-1], 0)]
        leaf = np.repeat(np.arange(len(self.shapes)), np.diff(self._bounds))
        ranks = np.array([len(_squeezed(shape)) for shape in self.shapes])
        masks = [ranks[leaf] < ranks.max(), *(leaf == i for i in range(_MOST_LEAVES))]
        return [mask for mask in masks if 0 < mask.sum() < self.size]

    def vector(self, result: PyTree) -> np.ndarray:
        """A result shaped like `x`, flattened."""
        leaves = list(map(_numbers, self._branches(result)))
        for leaf, shape, path in zip(leaves, self.shapes, self._paths, strict=True):
            if _squeezed(leaf.shape) != _squeezed(shape):
                fault = f"returns shape {leaf.shape} where x{path} has shape {shape}"
                raise ShapeError(fault + _shape_hint(leaf.shape, shape))
            if (
                leaf.shape != shape
                and math.prod(np.broadcast_shapes(leaf.shape, shape)) > leaf.size
            ):
                self.notes.add(f"Shape {leaf.shape} was read as {shape}. In x − η g it broadcasts.")
        return np.concatenate(leaves, axis=None, dtype=float)

    def matrix(self, result: PyTree) -> np.ndarray:
        """A Hessian, given as a square matrix or nested as `jax.hessian` nests it."""
        square = (self.size, self.size)
        result = result.toarray() if check.is_sparse(result) else result
        if self.is_array or hasattr(result, "shape"):
            array = _numbers(result)
            if _squeezed(array.shape) not in map(_squeezed, (square, self.shapes[0] * 2)):
                raise ShapeError(f"returns shape {array.shape}, but the Hessian has shape {square}")
            return array.astype(float).reshape(square)
        rows = []
        for branch, a in zip(self._branches(result), self.shapes, strict=True):
            blocks = list(map(_numbers, self._branches(branch)))
            if [_squeezed(b.shape) for b in blocks] != [_squeezed(a + b) for b in self.shapes]:
                raise ShapeError(f"returns neither a {square} matrix nor jax.hessian's blocks")
            rows.append([block.reshape(math.prod(a), -1) for block in blocks])
        return np.block(rows).astype(float)

    def _branches(self, result: PyTree) -> list[PyTree]:
        forms = [result, list(result), tuple(result)] if type(result) in (list, tuple) else [result]
        for form in forms:
            with suppress(ValueError, TypeError):
                return self._tree.flatten_up_to(form)
        raise ShapeError(f"returns {jax.tree.structure(result)}, but x is {self._tree}")


def numeric(name: str, value: PyTree) -> np.ndarray:
    """An array of real numbers. A PyTorch tensor is known by its methods, and not imported."""
    if type(value) in (np.ndarray, np.float64) and value.dtype == float:  # Nearly every call.
        return np.asarray(value)
    for method in ("detach", "cpu", "numpy"):
        value = getattr(value, method)() if callable(getattr(value, method, None)) else value
    return check.numeric(name, value)


def _like(array: np.ndarray, given: PyTree) -> PyTree:
    if hasattr(given, "new_tensor"):
        return given.new_tensor(array, requires_grad=given.requires_grad)
    return array.view(np.matrix) if isinstance(given, np.matrix) else array


def _squeezed(shape: Shape) -> Shape:
    return tuple(length for length in shape if length != 1)


def _is_plain_numbers(value: object) -> bool:
    if isinstance(value, list):
        return len(value) > 0 and all(map(_is_plain_numbers, value))
    return isinstance(value, numbers.Real)


def _numbers(result: PyTree) -> np.ndarray:
    if result is None:
        raise ShapeError("returns None; a `return` may be missing")
    try:
        return numeric("it", result)
    except TypeError:
        kind = getattr(result, "dtype", type(result).__name__)
        raise ShapeError(f"returns {kind} where one array of real numbers belongs") from None


def _shape_hint(got: Shape, wanted: Shape) -> str:
    if len(got) == 2 and got[::-1] == wanted:
        return "; it is transposed"
    if math.prod(got) == math.prod(wanted):
        return f"; use .reshape({wanted})"
    if len(got) == 2 and math.prod(wanted) in got:
        return f". Either the sum over the rows is missing, or {BROADCAST_ADVICE}"
    if len(got) == len(wanted) == 1 and abs(got[0] - wanted[0]) == 1:
        return "; one may have an intercept and the other not"
    return ""
