"""Right derivations must raise no alarm, however they are written or scaled."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

import jaxlogreg as jl

NAMES = ["logistic", "probit", "softmax", "squares"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_no_alarm_at_the_optimum_or_with_the_loss_scaled(model, name, dtype):
    m = model(name, dtype)
    optimum = m.optimum().astype(dtype)
    for c, x in [(1, optimum), (1e-10, m.x), (1e10, optimum)]:
        jl.assert_derivatives(
            lambda w, c=c: c * m.loss(w),
            x,
            grad=lambda w, c=c: c * m.grad(w),
            hessian=lambda w, c=c: c * m.hessian(w),
        )


@pytest.mark.parametrize("name", NAMES)
def test_finite_differences_stand_in_and_the_report_says_so(model, name):
    m = model(name)
    for derivatives in ({"grad": m.grad, "hvp": m.hvp}, {"hessian": m.hessian}):
        report = jl.check_derivatives(lambda w: float(m.loss(w)), m.optimum(), **derivatives)
        assert report.ok, report
        assert "finite differences stand in" in str(report)
    assert report.taylor.orders["hessian"] > 2.8


@pytest.mark.parametrize("x64", [True, False])
def test_float32_arithmetic_hidden_behind_float64_results(model, x64):
    m = model("logistic", np.float32)

    def loss(w):
        z = m.X @ w.astype(np.float32)
        return float(np.mean(np.logaddexp(0, z) - m.y * z))

    def grad(w):
        return m.data_grad(w.astype(np.float32)).astype(float)

    with jax.enable_x64(x64):
        jl.assert_derivatives(loss, np.zeros(4), grad=grad, hessian=m.data_hessian)
        jl.assert_derivatives(m.loss, jnp.asarray(m.x), grad=m.grad)
        wrong = jl.check_derivatives(loss, np.zeros(4), grad=lambda w: 2 * grad(w))
        assert jax.config.jax_enable_x64 == x64
    assert [each.kind for each in wrong.findings] == ["scale"]


def test_a_textbook_loss_is_not_probed_where_it_loses_its_digits(model):
    m = model("logistic")

    def loss(w, xp):
        mu = 1 / (1 + xp.exp(-m.X @ w))
        return -xp.mean(m.y * xp.log(mu) + (1 - m.y) * xp.log(1 - mu))

    for seed, xp in enumerate([jnp, np, np, np]):
        report = jl.check_derivatives(
            jax.jit(partial(loss, xp=xp)) if xp is jnp else partial(loss, xp=xp),
            m.x,
            grad=m.data_grad,
            hessian=m.data_hessian,
            seed=seed,
        )
        assert report.ok, report
        assert "drawn in" in str(report)


def test_probes_outside_the_domain_are_skipped():
    def entropy(p):
        if (p <= 0).any():
            raise ValueError("not a probability")
        return np.sum(p * np.log(p))

    x = [1e-6, 0.2, 0.3, 0.5]
    jl.assert_derivatives(entropy, x, grad=lambda p: np.log(p) + 1, hvp=lambda p, v: v / p)
    assert not jl.check_derivatives(entropy, x, grad=np.log)


@pytest.mark.parametrize("xp", [np, jnp])
def test_any_subgradient_is_right_at_a_kink(xp):
    def loss(x):
        return xp.sum(xp.maximum(x, 0) + x**2)

    jl.assert_derivatives(
        loss, [1.0, 0, -2, 0], grad=lambda x: (x > 0) + 2 * x, hessian=lambda x: 2 * np.eye(4)
    )


def test_functions_may_overwrite_their_argument_and_reuse_their_result(model):
    m, out = model("squares"), np.empty(4)

    def loss(w):
        value = float(m.loss(w))
        w[:] = 0
        return value

    def grad(w):
        out[:] = m.grad(w)
        w *= 7
        return out

    x = m.x.copy()
    jl.assert_derivatives(loss, x, grad=grad, hessian=lambda w: sparse.csr_array(m.hessian(w)))
    assert np.array_equal(x, m.x)


def test_functions_may_need_jax_arrays(model):
    m = model("squares")
    jl.assert_derivatives(m.loss, m.x, grad=lambda w: m.data_grad(w) + 0.1 * w.at[-1].set(0))


def test_pytrees(model):
    m = model("logistic")
    x = {"weights": m.x[:3], "bias": 0.5}

    def join(p):
        return jnp.append(p["weights"], p["bias"])

    def split(g):
        return {"weights": g[:3], "bias": g[3]}

    @jax.jit
    def loss(p):
        return m.loss(join(p))

    def hessian(p):
        H = m.hessian(join(p))
        return {"weights": split(H[:, :3]) | {"weights": H[:3, :3]}, "bias": split(H[3])}

    jl.assert_derivatives(
        loss,
        x,
        grad=lambda p: split(m.grad(join(p))),
        hessian=hessian,
        hvp=lambda p, v: split(m.hvp(join(p), join(v))),
    )
    wrong = jl.check_derivatives(loss, x, grad=lambda p: split(m.grad(join(p)) * m.mask))
    assert [entry.name for entry in wrong.findings[0].entries] == ["grad['bias']"]
    flat = jl.check_derivatives(loss, x, grad=lambda p: m.grad(join(p)))
    assert flat.findings[0].kind == "shape"


def closed_form(X, y, l2=0.0, l1=0.0, weights=None, intercept=True):
    """`Xᵀ(μ − y)/n` and `XᵀRX/n`, with weights and penalties."""
    mask = np.append(np.ones(X.shape[1]), [0] * intercept)
    A = np.column_stack([X, np.ones(len(y))]) if intercept else X
    v = np.full(len(y), 1 / len(y)) if weights is None else weights / weights.sum()
    return {
        "grad": lambda w: A.T @ (v * (expit(A @ w) - y)) + mask * (l2 * w + l1 * np.sign(w)),
        "hessian": lambda w: (A.T * (v * expit(A @ w) * expit(-A @ w))) @ A + np.diag(l2 * mask),
    }


@pytest.mark.parametrize("intercept", [True, False])
def test_a_problem_with_weights_and_both_penalties(model, intercept):
    m = model("logistic")
    X = m.X[:, :3] if intercept else m.X
    given = {"l2": 0.1, "l1": 0.02, "weights": np.arange(50) % 3, "intercept": intercept}
    problem, x = jl.logistic(X, m.y, **given), m.x * [1, 0, 1, 1]
    jl.assert_derivatives(problem, x, **closed_form(X, m.y, **given))
    for change, words in [
        ({"l2": 0}, "L2 penalty of 0.1 is forgotten"),
        ({"l2": 0.2}, "doubled"),
        ({"l2": 0.1 / 50}, "divided by n = 50"),
        ({"l1": 0}, "L1 penalty of 0.02 is forgotten"),
        ({"weights": None}, "No sign, factor"),
    ]:
        grad = closed_form(X, m.y, **given | change)["grad"]
        (finding,) = jl.check_derivatives(problem, x, grad=grad).findings
        assert words in finding.message


def test_the_closed_form_on_badly_scaled_real_data(data_file):
    table = np.loadtxt(data_file("spambase.data"), delimiter=",")
    X, y, x = table[:, :-1], table[:, -1], np.zeros(58)
    problem, right = jl.logistic(X, y, l2=1e-4), closed_form(X, y, l2=1e-4)
    jl.assert_derivatives(problem, x, **right)
    for grad, words in [
        (closed_form(X, y)["grad"], "is forgotten"),
        (lambda w: right["grad"](w) + 1e-4 * w * (np.arange(58) == 57), "intercept is penalised"),
        (lambda w: 4601 * right["grad"](w), "n = 4,601 rows"),
        (lambda w: right["grad"](w) * np.where(np.arange(58) == 46, 1.001, 1), "at x[46]"),
    ]:
        (finding,) = jl.check_derivatives(problem, x, grad=grad).findings
        assert words in finding.message


@pytest.mark.parametrize("xp", [jnp, np])
def test_100_000_parameters_take_few_calls_and_no_hessian(xp):
    a = np.random.default_rng(0).uniform(1, 2, 100_000)
    calls = []

    def loss(x):
        calls.append(1)
        return xp.sum(xp.sqrt(a + x * x))

    def grad(x):
        return x / np.sqrt(a + x * x)

    report = jl.check_derivatives(loss, a, grad=grad, hvp=lambda x, v: a * v / (a + x * x) ** 1.5)
    assert report.ok, report
    assert "random directions" in str(report)
    assert len(calls) < 1000
    wrong = jl.check_derivatives(loss, a, grad=lambda x: grad(x) * (np.arange(len(a)) != 7))
    assert [each.kind for each in wrong.findings] == ["coordinates" if xp is jnp else "mismatch"]


def test_a_hessian_beyond_memory_is_refused_before_it_is_built():
    with pytest.raises(ValueError, match="give hvp instead"):
        jl.check_derivatives(np.sum, np.zeros(10**6), hessian=pytest.fail)


@pytest.mark.parametrize("seed", range(4))
def test_a_point_where_the_loss_has_lost_digits_hides_nothing_and_blames_nothing(model, seed):
    m = model("logistic")
    x = m.x * 35 / np.max((m.X @ m.x)[m.y == 0])

    def loss(w):
        mu = expit(m.X @ w)
        return -np.mean(np.log(np.where(m.y == 1, mu, 1 - mu)))

    jl.assert_derivatives(loss, x, grad=m.data_grad, seed=seed)
    wrong = jl.check_derivatives(loss, x, grad=lambda w: m.data_grad(w) + 1e-3 * w, seed=seed)
    assert [each.kind for each in wrong.findings] == ["penalty"]


@pytest.mark.parametrize("column", [(1e8, 0), (1e-8, 0), (1, 1.7e9)])
@pytest.mark.parametrize("x", [[0.0, 0.0], [0.7, -0.4]])
def test_extreme_columns_even_where_the_model_is_saturated(column, x):
    X, y = np.repeat([[0.0], [1.0]], 4, axis=0) * column[0] + column[1], np.arange(8) % 3 == 0

    def loss(w):
        z = X[:, 0] * w[0] + w[1]
        return np.mean(np.logaddexp(0, z) - y * z)

    right = closed_form(X, y)
    jl.assert_derivatives(loss, x, **right)
    jl.assert_derivatives(loss, x, hessian=right["hessian"])


@pytest.mark.parametrize(
    ("loss", "derivatives"),
    [
        (lambda x: np.sum(np.sin(x * x)), {"grad": lambda x: 2 * x * np.cos(x * x)}),
        (lambda x: np.sum(np.maximum(x, 0) ** 2), {"hessian": lambda x: np.diag(2.0 * (x > 0))}),
        (np.sum, {"grad": np.ones_like, "hessian": lambda x: np.zeros((3, 3))}),
        (np.linalg.norm, {"grad": lambda x: x / np.linalg.norm(x)}),
    ],
    ids=["oscillating", "squared hinge", "linear", "norm"],
)
def test_functions_that_mislead_finite_differences(loss, derivatives):
    for seed in range(8):
        jl.assert_derivatives(loss, [0.3, -2, 5], **derivatives, seed=seed)


@jax.custom_vjp
def cube(u):
    return u**3


cube.defvjp(lambda u: (u**3, u), lambda u, g: (3 * u * u * g,))


@pytest.mark.parametrize("size", [2, 40])
@pytest.mark.parametrize("branches", [False, True])
def test_autodiff_follows_pythons_if_and_a_custom_rule_at_every_point(size, branches):
    def factor(x):
        return 2.0 if branches and x[0] > 0 else 1.0

    def loss(x):
        return factor(x) * cube(x[0]) + jnp.sum(x * x)

    def hessian(x, factor=factor):
        return np.diag(2 + 6 * factor(x) * x * (np.arange(size) == 0))

    report = jl.check_derivatives(loss, np.ones(size), hessian=hessian)
    assert report.ok and "cannot trace" not in str(report), report
    at_x_alone = jl.check_derivatives(
        loss, np.ones(size), hessian=partial(hessian, factor=lambda _: 2)
    )
    assert not at_x_alone.ok
