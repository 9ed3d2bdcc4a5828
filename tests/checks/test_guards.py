"""A clip or an epsilon is no mistake, hides none, and is not blamed for one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import expit, log_ndtr, ndtr

import jaxlogreg as jl

GUARDS = {
    "clip 1e-15": lambda p: p.clip(1e-15, 1 - 1e-15),
    "clip 1e-7": lambda p: p.clip(1e-7, 1 - 1e-7),
    "clip 1e-3": lambda p: p.clip(1e-3, 1 - 1e-3),
    "add 1e-10": lambda p: p + 1e-10,
    "add 1e-5": lambda p: p + 1e-5,
    "add 1e-4": lambda p: p + 1e-4,
}


def guarded(m, guard, how):
    xp = jnp if how == "jax" else np

    def loss(w):
        p = 1 / (1 + xp.exp(-m.X @ (np.asarray(w) if how == "opaque" else w)))
        return -xp.mean(m.y * xp.log(guard(p)) + (1 - m.y) * xp.log(guard(1 - p)))

    return jax.jit(loss) if how == "jax" else loss


def kinds(report):
    return [each.kind for each in report.findings]


@pytest.mark.parametrize("name", GUARDS)
@pytest.mark.parametrize("how", ["numpy", "opaque", "jax"])
def test_a_guard_passes_and_hides_no_slip(model, name, how):
    m = model("logistic")
    loss = guarded(m, GUARDS[name], how)
    report = jl.check_derivatives(loss, np.zeros(4), grad=m.data_grad, hessian=m.data_hessian)
    assert report.ok and "clip or an epsilon" in " ".join(report.notes), report
    assert set(kinds(report)) == ({"guard"} if name in ("add 1e-5", "add 1e-4") else set())
    for kind, grad in [
        ("sign", lambda w: -m.data_grad(w)),
        ("scale", lambda w: m.data_grad(w) * 50 / 49),
        ("penalty", lambda w: m.data_grad(w) + 1e-6 * w),
        ("mismatch", lambda w: m.X[1:].T @ m.slope(m.X @ w)[1:] / 50),
        ("mismatch", lambda w: m.X.T @ (0.5 + m.X @ w / 4 - m.y) / 50),
    ]:
        assert kinds(report := jl.check_derivatives(loss, m.x, grad=grad)) == [kind], str(report)


def test_an_epsilon_at_x_is_named_with_its_size(model):
    m = model("logistic")
    report = jl.check_derivatives(
        guarded(m, GUARDS["add 1e-5"], "numpy"), 0 * m.x, grad=m.data_grad
    )
    # At p = ½ the slope of log(p + ε) is 1 / (1 + 2ε) times that of log p.
    assert "epsilon (1e-05) acts at x" in report.findings[0].message
    assert "a relative 2e-05" in report.findings[0].message
    assert str(report).startswith("grad: ok")


def test_beside_a_large_epsilon_the_pass_says_that_it_is_coarse(model):
    m = model("logistic")
    loss = guarded(m, lambda p: p + 1e-3, "opaque")
    report = jl.check_derivatives(loss, m.x, grad=m.data_grad)
    assert kinds(report) == ["guard"]
    stated = float(report.notes[-2].split("a relative error of ")[1].split(",")[0])
    assert 2e-3 <= stated < 1e-2  # No finer than the epsilon's own effect.
    assert kinds(jl.check_derivatives(loss, m.x, grad=lambda w: 1.02 * m.data_grad(w))) == ["scale"]


def test_a_clip_at_x_is_named(model):
    m = model("logistic")
    report = jl.check_derivatives(
        guarded(m, GUARDS["clip 1e-7"], "opaque"), 30 * m.x, grad=m.data_grad
    )
    assert report.ok and kinds(report) == ["guard"]


def test_a_guard_in_the_gradient_or_on_an_exponent(model):
    m = model("logistic")

    def probit_grad(w):
        z = m.s * (m.X @ w)
        return -m.X.T @ (m.s * np.exp(-z * z / 2) / np.sqrt(2 * np.pi) / (ndtr(z) + 1e-12))

    def rate(w):
        return np.exp(np.clip(m.X @ w, -30, 30))

    jl.assert_derivatives(lambda w: -log_ndtr(m.s * (m.X @ w)).sum(), m.x, grad=probit_grad)
    jl.assert_derivatives(
        lambda w: np.sum(rate(w) - m.y * (m.X @ w)), m.x, grad=lambda w: m.X.T @ (rate(w) - m.y)
    )


def test_a_branch_that_is_no_guard_is_a_mistake_though_it_acts_only_far_out(model):
    m = model("logistic")

    def huber(w):
        r = m.X @ w - m.y
        return np.mean(np.clip(r, -20, 20) * (r - np.clip(r, -20, 20) / 2))

    def doubled_far_out(w):
        return m.grad(w) * (1 + (np.abs(w).max() > 10))

    for loss, grad in [
        (huber, lambda w: m.X.T @ (m.X @ w - m.y) / 50),
        (lambda w: np.mean(np.maximum(0, 9 - m.s * (m.X @ w))), lambda w: -m.X.T @ m.s / 50),
        (m.loss, doubled_far_out),
    ]:
        assert kinds(jl.check_derivatives(loss, np.zeros(4), grad=grad)) == ["mismatch"]


@pytest.mark.parametrize("name", ["clip 1e-15", "add 1e-10", "add 1e-5"])
@pytest.mark.parametrize("seed", range(2))
def test_a_guard_does_not_excuse_a_networks_forgotten_activation(model, name, seed):
    m, rng, guard = model("logistic"), np.random.default_rng(seed), GUARDS[name]

    def both(p, slip):
        h = np.tanh(m.X @ p["W"])
        a = expit(h @ p["v"])
        back = np.outer(a - m.y, p["v"]) * (1 if slip else 1 - h * h)
        loss = -np.sum(m.y * np.log(guard(a)) + (1 - m.y) * np.log(guard(1 - a)))
        return loss, {"W": m.X.T @ back, "v": h.T @ (a - m.y)}

    x = {"W": rng.normal(size=(4, 8)) / 2, "v": rng.normal(size=8) / 2}
    jl.assert_derivatives(both, x, grad=True, args=(False,))
    assert kinds(jl.check_derivatives(both, x, grad=True, args=(True,))) in (
        ["coordinates"],
        ["mismatch"],
    )


def test_a_guard_in_a_finite_sum_over_a_pytree(model):
    m = model("logistic")

    def row_loss(params, row):
        p = jnp.clip(jax.nn.sigmoid(row["x"] @ params["w"] + params["b"]), 1e-7, 1 - 1e-7)
        return -row["y"] * jnp.log(p) - (1 - row["y"]) * jnp.log(1 - p)

    def grad(params, l2):
        r = expit(m.X[:, :3] @ params["w"] + params["b"]) - m.y
        return {"w": m.X[:, :3].T @ r / 50 + l2 * params["w"], "b": r.mean() + l2 * params["b"]}

    problem = jl.finite_sum(row_loss, {"x": m.X[:, :3], "y": m.y}, l2=0.01)
    x = {"w": m.x[:3], "b": 0.0}
    jl.assert_derivatives(problem, x, grad=grad, args=(0.01,))
    (finding,) = jl.check_derivatives(problem, x, grad=grad, args=(0,)).findings
    assert "the L2 penalty of 0.01 is forgotten" in finding.message
