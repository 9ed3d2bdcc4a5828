"""Four right derivations on one small data set, as raw material for planted mistakes."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import log_ndtr
from scipy import special
from scipy.optimize import minimize

N, D, K, L2 = 50, 4, 3, 0.1


def derive(name, dtype=np.float64):
    """The loss in JAX, and the data term's derivatives in NumPy. The intercept is last."""
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=(N, D - 1)), np.ones(N)]).astype(dtype)
    y = (X[:, 0] + rng.logistic(size=N) > 0).astype(dtype)
    Y = np.eye(K, dtype=dtype)[rng.integers(0, K, N)]
    s = 2 * y - 1

    def mills(z):
        return np.sqrt(2 / np.pi).astype(dtype) / special.erfcx(-s * z / 2**0.5)

    row_loss, slope, curvature = {
        "logistic": (
            lambda z: jnp.logaddexp(0, z) - y * z,
            lambda z: special.expit(z) - y,
            lambda z: special.expit(z) * (1 - special.expit(z)),
        ),
        "probit": (
            lambda z: -log_ndtr(s * z),
            lambda z: -s * mills(z),
            lambda z: mills(z) * (mills(z) + s * z),
        ),
        "squares": (lambda z: (z - y) ** 2 / 2, lambda z: z - y, np.ones_like),
        "softmax": (
            lambda z: -(Y * jax.nn.log_softmax(z)).sum(1),
            lambda z: special.softmax(z, 1) - Y,
            None,
        ),
    }[name]

    def data_hessian(w):
        if curvature:
            return (X.T * curvature(X @ w)) @ X / N
        P = special.softmax(X @ w, 1)
        R = P[:, :, None] * (np.eye(K, dtype=dtype) - P[:, None, :])
        return np.einsum("ni,nkl,nj->ikjl", X, R, X).reshape(D * K, D * K) / N

    x = rng.normal(size=D if curvature else (D, K)).astype(dtype) / 2
    mask = np.ones_like(x)
    mask[-1] = 0
    m = SimpleNamespace(X=X, y=y, Y=Y, s=s, x=x, mask=mask, slope=slope, curvature=curvature)
    m.loss = jax.jit(lambda w: row_loss(X @ w).mean() + L2 / 2 * (mask * w**2).sum())
    m.data_grad, m.data_hessian = lambda w: X.T @ slope(X @ w) / N, data_hessian
    m.ridge, m.Ridge = lambda w: L2 * mask * w, L2 * np.diag(mask.ravel())
    m.grad = lambda w: m.data_grad(w) + m.ridge(w)
    m.hessian = lambda w: data_hessian(w) + m.Ridge
    m.hvp = lambda w, v: (m.hessian(w) @ v.ravel()).reshape(v.shape)
    m.optimum = lambda: minimize(
        lambda w: float(m.loss(w.reshape(x.shape))),
        np.zeros(x.size),
        jac=lambda w: m.grad(w.reshape(x.shape)).ravel(),
        tol=1e-14,
    ).x.reshape(x.shape)
    return m


@pytest.fixture(scope="session")
def model():
    made = {}

    def get(name, dtype=np.float64):
        if (name, dtype) not in made:
            made[name, dtype] = derive(name, dtype)
        return made[name, dtype]

    return get
