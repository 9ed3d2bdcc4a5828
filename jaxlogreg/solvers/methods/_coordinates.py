"""A problem's quadratic model, read and updated one coordinate at a time.

Both forms keep a running `product`, from which the entry `j` of `H d` follows for the step `d`
made so far. They are the covariance and naive updates of Friedman, Hastie and Tibshirani,
"Regularization paths for generalized linear models via coordinate descent".

A model has the `diagonal` of `H` and the `blank` product for `d = 0`. `entry` gives `(H d)[j]`,
`add` the product after `d[j] += change`, and `last_row` that of `H` for a lone intercept.
"""

from dataclasses import replace
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxlogreg.solvers.protocol import Dense, Matrix, Problem, PyTree, Scalar, Sparse, Vector


class ByHessian:
    """Keeps `H d`, so that a visit costs O(d) whatever the number of rows."""

    def __init__(self, problem: Problem, x: Vector) -> None:
        self.H = problem.hessian(x)
        if problem.penalty is not None:  # A model that bends down has no minimum to cycle towards.
            bend = jnp.diag(jax.hessian(problem.smooth_penalty)(x))
            self.H -= jnp.diag(jnp.minimum(bend, 0))
        self.diagonal, self.blank = jnp.diag(self.H), jnp.zeros_like(x)
        self.setup_passes, self.passes_a_visit = x.size / 2, 0.0

    def entry(self, product: Array, j: Array, d_j: Scalar) -> Scalar:
        return product[j]

    def add(self, product: Array, j: Array, change: Scalar) -> Array:
        return product + change * self.H[j]

    def last_row(self) -> Vector:
        return self.H[-1]


class ByColumns:
    """Keeps each row's `ℓ″ · (X d)`, so that a visit reads one column and `H` is never formed."""

    def __init__(self, problem: Problem, x: Vector) -> None:
        n, self.k = len(problem.y), problem.n_outputs
        c = problem.row_curvatures(x) / jnp.sum(problem.weights)
        self.curvatures = c.reshape(n, self.k, self.k).transpose(1, 2, 0)
        self.problem, self.ridge = problem, problem.l2 * problem.penalised
        if problem.penalty is not None:
            # The diagonal of a separable penalty's Hessian. The search makes up for any other's.
            signs = jnp.resize(jnp.array([1, -1], x.dtype), x.shape)
            self.ridge = jnp.maximum(signs * problem.penalty_hvp_at(x)(signs), 0)
        own = c if c.ndim == 1 else jnp.diagonal(c, axis1=1, axis2=2)
        self.diagonal = replace(problem, X=problem.X.squared()).rmatvec(own) + self.ridge
        self.blank = jnp.zeros((self.k, n), x.dtype)
        self.setup_passes, self.passes_a_visit = 1.0, 1 / x.size
        self.columns = (_DenseColumns if isinstance(problem.X, Dense) else _SparseColumns)(problem)

    def entry(self, product: Array, j: Array, d_j: Scalar) -> Scalar:
        return self.columns.dot(j // self.k, product, j % self.k) + self.ridge[j] * d_j

    def add(self, product: Array, j: Array, change: Scalar) -> Array:
        return self.columns.add(j // self.k, product, change, self.curvatures, j % self.k)

    def last_row(self) -> Vector:
        return self.problem.rmatvec(self.curvatures[0, 0])


class Centred:
    """A model whose intercept follows each move to its own minimum, which centres the columns.

    Otherwise a column far from zero and the intercept would undo each other's every move.
    """

    def __init__(self, model: ByHessian | ByColumns, least_curvature: Scalar) -> None:
        self.model, self.row = model, model.last_row()
        self.curvature = jnp.maximum(self.row[-1], least_curvature)
        self.means = self.row / self.curvature
        rounding = jnp.finfo(self.row.dtype).eps ** 0.75 * model.diagonal
        self.diagonal = jnp.maximum(model.diagonal - self.means * self.row, rounding)
        self.blank = model.blank, jnp.zeros_like(self.curvature)
        self.setup_passes, self.passes_a_visit = model.setup_passes, model.passes_a_visit

    def entry(self, product: PyTree, j: Array, d_j: Scalar) -> Scalar:
        return self.model.entry(product[0], j, d_j) - self.means[j] * product[1]

    def add(self, product: PyTree, j: Array, change: Scalar) -> PyTree:
        return self.model.add(product[0], j, change), product[1] + self.row[j] * change


Quadratic = ByHessian | ByColumns | Centred


class _DenseColumns:
    """The columns of a dense matrix, and after them the intercept's."""

    def __init__(self, problem: Problem) -> None:
        ones = jnp.ones((int(problem.intercept), problem.n_rows), problem.dtype)
        self.values = jnp.vstack([cast(Dense, problem.X).values.T, ones])

    def dot(self, column: Array, product: Matrix, k: Array) -> Scalar:
        return jnp.sum(self.values[column] * product[k])

    def add(self, column: Array, product: Matrix, change: Scalar, c: Array, k: Array) -> Matrix:
        return product + (change * self.values[column])[None] * c[k]


class _SparseColumns:
    """The same for a sparse matrix. Column `j` is chunks `first[j]` to `first[j + 1]`."""

    def __init__(self, problem: Problem) -> None:
        (n, d), chunks = problem.X.shape, cast(Sparse, problem.X).columns
        rows, values, owner = chunks.indices, chunks.values, chunks.owner
        width = rows.shape[1]
        every_row = jnp.arange(-(-n // width) * width, dtype=rows.dtype).reshape(-1, width)
        owner = jnp.append(owner, jnp.full(len(every_row), d, owner.dtype))
        order = jnp.argsort(owner)
        self.rows = jnp.vstack([rows, jnp.minimum(every_row, n - 1)])[order]
        self.values = jnp.vstack([values, (every_row < n).astype(values.dtype)])[order]
        self.first = jnp.cumsum(jnp.bincount(owner + 1, length=d + 2))

    def dot(self, column: Array, product: Matrix, k: Array) -> Scalar:
        def add_chunk(i: Array, total: Scalar) -> Scalar:
            return total + jnp.sum(self.values[i] * product[k, self.rows[i]])

        zero = jnp.zeros((), product.dtype)
        return lax.fori_loop(self.first[column], self.first[column + 1], add_chunk, zero)

    def add(self, column: Array, product: Matrix, change: Scalar, c: Array, k: Array) -> Matrix:
        def add_chunk(i: Array, product: Matrix) -> Matrix:
            rows = self.rows[i]
            return product.at[:, rows].add((change * self.values[i])[None] * c[k, :, rows].T)

        return lax.fori_loop(self.first[column], self.first[column + 1], add_chunk, product)
