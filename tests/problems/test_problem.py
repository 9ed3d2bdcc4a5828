"""A problem's loss and derivatives in each layout, against plain autodiff of a plain formula."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from jax.scipy.special import logsumexp, ndtr
from numpy.testing import assert_allclose

import jaxlogreg as jl
from jaxlogreg.problems import Dense, from_scipy
from tests.solvers.cases import as_sparse

rng = np.random.default_rng(0)
X = rng.normal(size=(50, 20)) * (rng.random((50, 20)) < 0.15) / 3
X[0], X[:, 0] = rng.normal(size=20) / 5, rng.normal(size=50) / 3  # A long row and column.
X[1], X[:, 1] = 0, 0
WEIGHTS = rng.integers(0, 4, 50).astype(float)
SHARES = rng.choice([0, 0.3, 1], 50)


def bernoulli(mean):
    return lambda z, y: -y * jnp.log(mean(z)) - (1 - y) * jnp.log(1 - mean(z))


MODELS = {
    "logit": ("binomial", SHARES, bernoulli(lambda z: 1 / (1 + jnp.exp(-z)))),
    "probit": ("binomial", SHARES, bernoulli(ndtr)),
    "cloglog": ("binomial", SHARES, bernoulli(lambda z: 1 - jnp.exp(-jnp.exp(z)))),
    "log": ("poisson", rng.poisson(2, 50), lambda z, y: jnp.exp(z) - y * z),
    "identity": ("gaussian", rng.normal(size=50), lambda z, y: (y - z) ** 2 / 2),
    None: (
        "multinomial",
        np.eye(3)[rng.integers(0, 3, 50)],
        lambda z, y: logsumexp(z, axis=1) - jnp.sum(y * z, 1),
    ),
}
LAYOUTS = {
    "dense": lambda problem: problem,
    "blocks": lambda problem: replace(problem, block_rows=16),
    "sparse": as_sparse,
}


@pytest.mark.parametrize(
    ("link", "layout", "intercept"),
    [
        *[(link, "dense", True) for link in MODELS],
        *[("logit", layout, True) for layout in list(LAYOUTS)[1:]],
        (None, "sparse", True),
        (None, "blocks", False),
    ],
)
def test_derivatives_match_plain_autodiff(link, layout, intercept):
    family, y, row_loss = MODELS[link]
    rng = np.random.default_rng(1)
    offset = rng.normal(size=y.shape) / 5
    options = {"weights": WEIGHTS, "offset": offset, "intercept": intercept}
    problem = LAYOUTS[layout](jl.glm(X, y, family=family, link=link, l2=0.3, l1=0.1, **options))
    x, v = rng.normal(size=(2, problem.n_params)) / 2

    def plain(x):
        x = x.reshape(-1, *y.shape[1:])
        z = X @ x[:20] + offset + (x[20] if intercept else 0)
        penalty = 0.15 * jnp.sum(x[:20] ** 2) + 0.1 * jnp.sum(jnp.abs(x[:20]))
        return WEIGHTS @ row_loss(z, y) / WEIGHTS.sum() + penalty

    @jax.jit
    def both(p, x):
        with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
            ours = p.loss(x), p.grad(x), jax.grad(p.loss)(x), p.hessian(x), p.hvp(x, v)
            jax.eval_shape(jax.vmap(p.grad), jnp.stack([x, v]))
            jax.eval_shape(lambda: (p.curvature_bounds(), p.take(jnp.arange(3)).row_slopes(x)))
        grad, hessian = jax.grad(plain)(x), jax.hessian(plain)(x)
        return ours, (plain(x), grad, grad, hessian, hessian @ v)

    for ours, expected in zip(*both(problem, x), strict=True):
        assert_allclose(ours, expected, atol=1e-12)


def test_sparse_products_under_nested_vmap_and_on_chosen_rows():
    design = from_scipy(scipy.sparse.csr_array(X), np.dtype(float), for_batches=True)
    w, r, rows = X[:6].reshape(2, 3, 20), X.T[:6].reshape(2, 3, 50), np.array([7, 0, 1, 7])

    @jax.jit
    def products(design, w, r):
        batched = [jax.vmap(jax.vmap(f))(a) for f, a in [(design.matvec, w), (design.rmatvec, r)]]
        some = design.take(rows)
        return *batched, some.matvec(X[0]), some.rmatvec(X[:4, 0]), design.squared().matvec(X[0])

    expected = w @ X.T, r @ X, X[rows] @ X[0], X[:4, 0] @ X[rows], X**2 @ X[0]
    for ours, theirs in zip(products(design, w, r), expected, strict=True):
        assert_allclose(ours, theirs, atol=1e-14)


@pytest.mark.parametrize("longest", [12, 40], ids=["a chunk a row", "several"])
def test_a_batch_takes_sparse_rows_in_blocks(monkeypatch, longest):
    monkeypatch.setattr("jaxlogreg.problems.matrices._sparse._BLOCK_ROWS", 512)
    rng = np.random.default_rng(2)
    n, d = 2101, 41  # The last block overlaps the one before, and the last column is empty.
    present = np.argsort(rng.random((n, d - 1))) < rng.integers(0, longest + 1, (n, 1))
    A = np.c_[rng.normal(size=present.shape) * present, np.zeros(n)]
    y, offset, weights = rng.random(n), rng.normal(size=n), rng.integers(0, 3, (32, n)) * 1.0
    problem = as_sparse(replace(jl.logistic(np.ones((n, d)), y, offset=offset), X=Dense(A)))
    xs = rng.normal(size=(32, d + 1)) / 3
    xs[5] = np.nan

    @jax.jit
    def evaluate(problem, weights, xs):
        with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
            each = jax.vmap(lambda v, x: replace(problem, weights=v).loss_and_smooth_grad(x))
            return *each(weights, xs), problem.X.rmatvec(offset)

    z, shares = xs[:, :-1] @ A.T + xs[:, -1:] + offset, weights / weights.sum(1, keepdims=True)
    with np.errstate(invalid="ignore"):
        loss = np.sum(shares * (np.logaddexp(0, z) - y * z), axis=1)
    grad = (shares * (1 / (1 + np.exp(-z)) - y)) @ np.c_[A, np.ones(n)]
    assert len(problem.X.blocks.first) == 5 + 1
    for ours, theirs in zip(evaluate(problem, weights, xs), (loss, grad, offset @ A), strict=True):
        assert_allclose(ours, theirs, atol=1e-12)


def test_the_share_of_zeros_picks_the_layout_and_the_container_does_not():
    values = np.random.default_rng(3).random((1000, 100))
    for share, dense in [(0.1, False), (0.5, True)]:
        matrix = np.where(values < share, values, 0)
        for given in (matrix, np.asfortranarray(matrix), scipy.sparse.csc_array(matrix)):
            design = jl.logistic(given, np.arange(1000) % 2).X
            assert isinstance(design, Dense) is dense
            assert (scipy.sparse.csr_array(design.on_host()).toarray() == matrix).all()


def test_one_long_row_does_not_multiply_a_sparse_matrixs_memory():
    matrix = scipy.sparse.vstack([np.ones((1, 5000)), scipy.sparse.eye(5000)])
    design = jl.logistic(matrix, np.arange(5001) % 2).X
    assert not isinstance(design, Dense)
    assert sum(leaf.nbytes for leaf in jax.tree.leaves(design)) < 100 * matrix.nnz


@jax.jit
def everything(problem, x):
    return problem.loss(x), problem.grad(x), problem.hessian(x)


def test_weights_are_repeats_and_zero_hides_even_an_overflow():
    y, x = MODELS["log"][1], np.linspace(-1, 1, 21)
    wild = np.where(WEIGHTS[:, None] > 0, X, 1e9 * np.sign(x[:20]))
    rows = np.repeat(np.arange(50), WEIGHTS.astype(int))
    weighted = everything(jl.glm(wild, y, family="poisson", weights=WEIGHTS), x)
    repeated = everything(jl.glm(X[rows], y[rows], family="poisson"), x)
    for a, b in zip(weighted, repeated, strict=True):
        assert_allclose(a, b, atol=1e-13)


def test_a_penalty_in_terms_of_n_counts_weights_as_repeats():
    problem = jl.logistic(X, SHARES, l2="1/n", l1="3/n", weights=WEIGHTS)
    assert_allclose([problem.l2, problem.l1], np.array([1, 3]) / WEIGHTS.sum())


def test_labels_precision_and_later_changes_to_the_input():
    y, mine = SHARES > 0, X.copy()
    problem = jl.logistic(mine, 2 * y - 1)
    mine[:] = 0
    assert (np.asarray(problem.y) == y).all()
    assert_allclose(problem.predictor(np.ones(21)), X.sum(axis=1) + 1)
    assert (problem.dtype, jl.logistic(X.astype("float32"), y).dtype) == (np.float64, np.float32)
    with jax.enable_x64(False):
        assert jl.logistic(X, y).dtype == np.float32


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": [0.0, 1.0]}, "reshape"),
        ({"X": [[0.0], [np.nan]]}, "X must be finite.*row 1, column 0"),
        ({"X": scipy.sparse.csr_array([[0.0], [np.inf]])}, "X must be finite.*row 1, column 0"),
        ({"X": [["a"], ["b"]]}, "real numbers"),
        ({"y": [1, 2]}, "y must be 0/1.*row 1 is 2"),
        ({"y": [0, 1, 1]}, "y has shape"),
        ({"y": [0, -1], "family": "poisson"}, "not be negative"),
        ({"y": [0, 2], "family": "multinomial"}, "no row of class 1"),
        ({"weights": [1, -1]}, "weights must not be negative"),
        ({"weights": [0, 0]}, "all zero"),
        ({"offset": [0, np.nan]}, "offset must be finite"),
        ({"l2": "1/m"}, "symbol"),
        ({"l2": -1}, "l2 must be in"),
        ({"l1": np.nan}, "l1 must be in"),
        ({"link": "probbit"}, "did you mean 'probit'"),
        ({"family": "poison"}, "did you mean 'poisson'"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jl.glm(**{"X": [[0.0], [1.0]], "y": [0, 1]} | changes)
