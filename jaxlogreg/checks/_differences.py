"""Finite differences that choose their own step and say how far they can be trusted."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

Function = Callable[[np.ndarray], Any]

_RATIO = 3.0
_MOST_STEPS = 14
_GOOD_ENOUGH = 1e-8
# Wide enough to move a float32 argument, narrow enough that a smooth function's fourth
# differences are below float64's rounding error.
_NOISE_SPACING = 1e-4


class Estimate(NamedTuple):
    """A derivative, its likely error, and the gap between its two one-sided values."""

    value: Any
    error: Any
    jump: Any


def noise(function: Function, x: np.ndarray, direction: np.ndarray) -> Any:
    """The rounding error of `function` beside `x`, from fourth differences (Moré and Wild)."""
    points = [x + k * _NOISE_SPACING * direction for k in range(1, 9)]
    values = np.array(np.broadcast_arrays(*map(function, points)))
    spread = np.abs(np.diff(values, 4, axis=0)).max(axis=0) / np.sqrt(70)  # 70 = Σ C(4, k)²
    return np.where(np.isfinite(spread), spread, 0)


class Differences:
    """Derivatives at `x` of a function with scalar or array values."""

    def __init__(
        self, function: Function, x: np.ndarray, direction: np.ndarray, eps: float
    ) -> None:
        self._function, self._x = function, x
        self._value = function(x)
        size = np.fmax(np.abs(self._value), np.abs(function(x + direction / 10)))
        self.noise = np.maximum(noise(function, x, direction), eps * size)
        relative = np.ravel(self.noise / size)
        relative = relative[np.isfinite(relative)]
        self._eps = np.median(relative) if relative.size else eps

    def change(self, step: np.ndarray) -> Any:
        return self._function(self._x + step) - self._value

    def slope(self, v: np.ndarray) -> Estimate:
        """The derivative along `v`."""

        def quotients(h: float) -> tuple[Any, Any, Any]:
            ahead, behind = self.change(h * v), self.change(-h * v)
            return (ahead - behind) / (2 * h), (ahead + behind) / h, self.noise / h

        return _best(_extrapolations(quotients, 16 * self._eps ** (1 / 4)))

    def curvature(self, u: np.ndarray, v: np.ndarray) -> Estimate:
        """The second derivative along `u` and `v`."""

        def quotients(h: float) -> tuple[Any, Any, Any]:
            f = [self._function(self._x + h * step) for step in (u + v, u - v, v - u, -u - v)]
            return (f[0] - f[1] - f[2] + f[3]) / (4 * h * h), 0.0, self.noise / h**2

        return _best(_extrapolations(quotients, 16 * self._eps ** (1 / 5)))


def _extrapolations(quotients: Callable[[float], Any], h: float) -> Iterator[tuple[Estimate, Any]]:
    """Richardson's estimate at each of a falling series of steps, with its rounding error."""
    h = min(h, 0.5)
    coarse, coarse_gap, _ = quotients(h)
    previous = None
    for _ in range(_MOST_STEPS):
        h /= _RATIO
        fine, gap, rounding = quotients(h)
        value = fine + (fine - coarse) / (_RATIO**2 - 1)
        jump = np.abs(gap + (gap - coarse_gap) / (_RATIO - 1))
        if previous is not None:
            yield Estimate(value, np.abs(value - previous) + rounding, jump), rounding
        coarse, coarse_gap, previous = fine, gap, value


def _best(extrapolations: Iterator[tuple[Estimate, Any]]) -> Estimate:
    best = Estimate(np.nan, np.inf, 0.0)
    for estimate, rounding in extrapolations:
        better = estimate.error + estimate.jump < best.error + best.jump
        best = Estimate(*(np.where(better, a, b) for a, b in zip(estimate, best, strict=True)))
        attainable = np.maximum(_RATIO * rounding, _GOOD_ENOUGH * np.abs(best.value))
        if np.all(best.error + best.jump <= attainable):
            break
    return best
