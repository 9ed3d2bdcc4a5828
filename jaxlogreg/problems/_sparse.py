"""A sparse design matrix: rows cut into short chunks of equal length.

Padding every row to the longest would let one long row multiply the memory. With chunks, padding
costs at most one chunk a row, and a product is a few vectorised gathers.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from jaxlogreg.problems._dense import Dense, Entries, Rows
from jaxlogreg.problems._types import Matrix, Vector

_WIDEST_CHUNK = 16  # A chunk's sum is unrolled, so its length sets the compile time.
_DENSE_MINIBATCH_COLUMNS = 1024  # Up to here a minibatch is quicker as a matrix product.
_GRAM_BLOCK_ENTRIES = 2**19  # Rows made dense at once for a Gram matrix: 4 MB.
_GATHER_COST = 4  # Of a stored entry, against an entry of a dense product.
_IN_BOUNDS = "promise_in_bounds"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Chunks:
    """Chunk `c` holds `values[c]` at `indices[c]` of row `owner[c]`. Padding has value 0."""

    indices: Array
    values: Array
    owner: Array
    n_owners: int = field(metadata={"static": True})

    def times(self, w: Array) -> Array:
        """The product with a vector, or with a matrix that has a column for each run."""
        values = self.values if w.ndim == 1 else self.values[..., None]
        sums = sum(
            w.at[self.indices[:, k]].get(mode=_IN_BOUNDS) * values[:, k]
            for k in range(self.indices.shape[1])
        )
        if len(self.owner) == self.n_owners:  # One chunk each, in order.
            return jnp.asarray(sums)
        return jax.ops.segment_sum(sums, self.owner, self.n_owners, mode=_IN_BOUNDS)


def _with_runs_last(product: Callable[[Chunks, Array], Array]) -> Callable[[Chunks, Array], Array]:
    """Under `vmap`, put the runs on the last axis, so that each gather reads adjacent memory."""
    batched = custom_vmap(product)

    @batched.def_vmap
    def _(size: int, is_batched: Any, chunks: Chunks, w: Array) -> tuple[Array, bool]:
        if any(jax.tree.leaves(is_batched[0])):
            axes = jax.tree.map(lambda mapped: 0 if mapped else None, tuple(is_batched))
            return jax.vmap(product, axes)(chunks, w), True
        result = batched(chunks, jnp.moveaxis(w, 0, -1).reshape(w.shape[1], -1))
        return jnp.moveaxis(result.reshape(-1, *w.shape[2:], size), -1, 0), True

    # `custom_vmap` cannot be transposed, so derivatives take the plain route.
    differentiable = jax.custom_jvp(lambda chunks, w: batched(chunks, w))
    differentiable.defjvp(lambda primals, tangents: jax.jvp(product, primals, tangents))
    return differentiable


_times = _with_runs_last(Chunks.times)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sparse:
    """A design matrix with only its non-zero entries stored.

    Row `i` is chunks `first[i]` to `first[i + 1]` of `rows`. `columns` holds the transpose, which
    turns `Xᵀ r` from a scatter into a gather: many times quicker for a batch of runs.
    """

    rows: Chunks
    first: Array
    columns: Chunks | None
    n_columns: int = field(metadata={"static": True})

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.n_owners, self.n_columns

    @property
    def work(self) -> int:
        return _GATHER_COST * self.rows.values.size

    def entries(self) -> Entries:
        chunks = jax.device_get(self.rows)
        present = chunks.values != 0
        rows = np.repeat(chunks.owner.astype(np.int64), present.sum(axis=1))
        yield rows, chunks.indices[present].astype(np.int64), chunks.values[present]

    def matvec(self, w: Vector) -> Vector:
        return _times(self.rows, jnp.asarray(w))

    def rmatvec(self, r: Vector) -> Vector:
        if self.columns is not None:
            return _times(self.columns, r)
        terms = self.rows.values * r.at[self.rows.owner].get(mode=_IN_BOUNDS)[:, None]
        return jnp.zeros(self.n_columns, r.dtype).at[self.rows.indices].add(terms, mode=_IN_BOUNDS)

    def gram(self, c: Vector) -> Matrix:
        n, d = self.shape
        size = min(n, max(_GRAM_BLOCK_ENTRIES // d, 64))

        def add_block(i: Array, total: Matrix) -> Matrix:
            rows = i * size + jnp.arange(size)
            inside = jnp.minimum(rows, n - 1)
            block = _SomeRows(self, inside).dense()
            return total + block.gram(jnp.where(rows < n, c[inside], 0))

        return lax.fori_loop(0, -(-n // size), add_block, jnp.zeros((d, d), c.dtype))

    def squared(self) -> "Sparse":
        return jax.tree.map(lambda a: a**2 if jnp.issubdtype(a.dtype, jnp.floating) else a, self)

    def take(self, rows: Array) -> Rows:
        some = _SomeRows(self, rows)
        return some.dense() if self.n_columns <= _DENSE_MINIBATCH_COLUMNS else some

    def take_columns(self, columns: Array) -> "Sparse":
        places = jnp.full(self.n_columns, -1).at[columns].set(jnp.arange(len(columns)))
        indices = places[self.rows.indices]
        values = jnp.where(indices < 0, 0, self.rows.values)
        rows = replace(self.rows, indices=jnp.maximum(indices, 0), values=values)
        return Sparse(rows, self.first, None, len(columns))


@dataclass(frozen=True)
class _SomeRows:
    """Chosen rows of a sparse matrix, read one chunk of each at a time."""

    matrix: Sparse
    chosen: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.chosen), self.matrix.n_columns

    def _fold(self, add: Callable[[Array, Array, Array], Array], shape: tuple[int, ...]) -> Array:
        chunks = self.matrix.rows
        start, stop = self.matrix.first[self.chosen], self.matrix.first[self.chosen + 1]

        def add_level(level: Any, total: Array) -> Array:
            at = jnp.minimum(start + level, stop - 1)
            values = jnp.where((start + level < stop)[:, None], chunks.values[at], 0)
            return add(total, chunks.indices[at], values)

        zeros = jnp.zeros(shape, chunks.values.dtype)
        if len(chunks.owner) == chunks.n_owners:
            return add_level(0, zeros)
        return lax.fori_loop(0, jnp.max(stop - start), add_level, zeros)

    def matvec(self, w: Vector) -> Vector:
        return self._fold(lambda z, at, values: z + jnp.sum(w[at] * values, 1), self.shape[:1])

    def rmatvec(self, r: Vector) -> Vector:
        return self._fold(lambda g, at, values: g.at[at].add(values * r[:, None]), self.shape[1:])

    def dense(self) -> Dense:
        row = jnp.arange(len(self.chosen))[:, None]
        return Dense(
            self._fold(lambda X, at, values: X.at[row, at].add(values, mode=_IN_BOUNDS), self.shape)
        )


def _cut(matrix: Any, dtype: np.dtype) -> tuple[Chunks, np.ndarray]:
    """Chunk the rows of a CSR matrix or the columns of a CSC one, with each one's first chunk."""
    lengths = np.diff(matrix.indptr)
    longest = int(lengths.max(initial=1))
    if longest <= _WIDEST_CHUNK:
        width = longest
    else:
        width = int(np.clip(2 ** round(np.log2(lengths.mean())), 2, _WIDEST_CHUNK))
    counts = np.maximum(-(-lengths // width), 1)
    first = np.concatenate([[0], np.cumsum(counts)], dtype=np.int32)
    owner = np.repeat(np.arange(len(lengths), dtype=np.int32), counts)
    left = lengths[owner] - (np.arange(len(owner), dtype=np.int32) - first[owner]) * width
    filled = np.arange(width, dtype=np.int32) < left[:, None]
    indices, values = np.zeros(filled.shape, np.int32), np.zeros(filled.shape, dtype)
    indices[filled], values[filled] = matrix.indices, matrix.data
    return Chunks(indices, values, owner, len(lengths)), first  # type: ignore[arg-type]


def from_scipy(csr: Any, dtype: np.dtype, *, for_batches: bool) -> Sparse:
    """Lay out a SciPy CSR matrix. `for_batches` also stores its transpose."""
    rows, first = _cut(csr, dtype)
    columns = None
    if for_batches:
        columns, _ = _cut(csr.tocsc(), dtype)
        if len(columns.owner) > columns.n_owners:
            # Chunks that read nearby rows go together, so that those rows stay in cache.
            order = np.argsort(columns.indices[:, 0], kind="stable")
            columns = jax.tree.map(lambda a: a[order], columns)
    return jax.device_put(Sparse(rows, first, columns, csr.shape[1]))  # type: ignore[arg-type]
