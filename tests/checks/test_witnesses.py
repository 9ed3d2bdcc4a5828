"""When autodiff is the one in the wrong, and when nothing can be checked."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxlogreg as jl


def kinds(*arguments, **derivatives):
    return [each.kind for each in jl.check_derivatives(*arguments, **derivatives).findings]


@pytest.mark.parametrize(
    ("softplus", "words"),
    [
        (lambda z: jnp.maximum(z, 0) + jnp.log1p(jnp.exp(-jnp.abs(z))), "at zero"),
        (lambda z: jnp.where(z > 30, z, jnp.log1p(jnp.exp(z))), "not selected"),
    ],
)
def test_autodiff_is_blamed_when_differences_side_with_the_hand(model, softplus, words):
    m = model("logistic")
    loss = jax.jit(lambda w: jnp.mean(softplus(m.X @ w) - m.y * (m.X @ w)))
    (finding,) = jl.check_derivatives(loss, m.x, grad=m.data_grad).findings
    assert finding.kind == "autodiff"
    assert words in finding.message
    assert kinds(loss, m.x, grad=lambda w: -m.data_grad(w)) == ["sign"]


def test_differences_catch_a_mistake_that_autodiff_shares():
    def loss(x):
        return jnp.sum(x * jax.lax.stop_gradient(x))

    assert kinds(loss, np.ones(4), grad=jax.grad(loss)) == ["scale"]
    assert kinds(loss, np.ones(4), grad=lambda x: 2 * x) == ["autodiff"]


def test_a_kink_counts_against_autodiff_only_at_the_given_point():
    def loss(x):
        return jnp.sum(jnp.abs(x))

    assert kinds(loss, np.zeros(4), grad=np.sign) == ["autodiff"]
    assert kinds(loss, np.ones(4), grad=np.sign) == []


def test_a_derivative_that_raises_far_out_is_reported():
    report = jl.check_derivatives(
        lambda z: np.logaddexp(0, z), 0.5, grad=lambda z: 1 / (1 + math.exp(-z))
    )
    assert [each.kind for each in report.findings] == ["nonfinite"]
    assert "OverflowError" in str(report)


def test_a_noisy_gradient_is_not_excused_as_rounding(model):
    m, rng = model("logistic"), np.random.default_rng(0)
    assert kinds(m.loss, m.x, grad=lambda w: m.grad(w) + 0.05 * rng.normal(size=4)) == ["mismatch"]


def test_a_broadcast_in_the_loss_is_traced_to_the_loss(model):
    m = model("squares")
    report = jl.check_derivatives(
        lambda w: np.mean((m.X @ w - m.y[:, None]) ** 2) / 2, m.x, grad=m.data_grad
    )
    assert "the loss builds a (50, 50) array" in report.findings[0].message


@pytest.mark.parametrize(
    ("loss", "x", "grad", "error", "words"),
    [
        (np.sum, [1.0], None, ValueError, "nothing to check"),
        (np.sum, [1.0], np.ones(1), TypeError, "grad must be a function"),
        (np.sum, [np.nan], np.sign, ValueError, "x must be finite"),
        (np.sum, [], np.sign, ValueError, "no entries"),
        (np.sum, "one", np.sign, TypeError, "real numbers"),
        (np.square, [1.0, 2.0], np.sign, ValueError, "one number"),
        (np.log, -1.0, np.sign, ValueError, "inside its domain"),
        (lambda x: {}["w"], 1.0, np.sign, ValueError, "the loss raises KeyError"),
        (np.sum, 1.0, lambda x: {}["w"], ValueError, "grad raises KeyError"),
        (lambda x: np.random.default_rng().normal(), 1.0, np.sign, ValueError, "two calls"),
        (lambda x: 1e17 + np.sin(x), 1.0, np.cos, ValueError, "too noisy"),
    ],
)
def test_what_cannot_be_checked_is_refused(loss, x, grad, error, words):
    with pytest.raises(error, match=words):
        jl.check_derivatives(loss, x, grad=grad)
