from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit


@pytest.fixture
def T():
    """Eight rows: at x = 0 one positive of four, and at x = 1 three of four."""
    return np.repeat([[0.0], [1.0]], 4, axis=0), np.array([0, 0, 0, 1, 0, 1, 1, 1])


@pytest.fixture
def data():
    """One table with a target for each family. Tests share its shape, and so its compilations."""
    rng = np.random.default_rng(0)
    X = np.round(rng.normal(size=(200, 3)) * 64) / 64  # Exact when shifted by a large number.
    z = X @ [0.8, -0.5, 0.1] + 0.2
    return SimpleNamespace(
        X=X,
        binomial=(rng.random(200) < expit(z)).astype(int),
        poisson=rng.poisson(np.exp(z)),
        gaussian=z + rng.normal(size=200) * (1 + abs(X[:, 0])),
        multinomial=(X @ rng.normal(size=(3, 3)) + rng.gumbel(size=(200, 3))).argmax(axis=1),
        weights=rng.integers(1, 4, 200),
        offset=rng.normal(size=200) / 2,
    )
