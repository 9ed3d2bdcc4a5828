"""Finite differences that choose their own step and say how far they can be trusted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Values = np.ndarray | np.float64
Evaluation = Callable[[np.ndarray], Values]
# At a step length: the difference quotient, the gap between its two sides, and its rounding error.
Quotients = Callable[[float], tuple[Values, Values, Values]]

_RATIO = 3.0
_MOST_STEPS = 14
_GOOD_ENOUGH = 1e-8
# Wide enough to move a float32 argument, narrow enough that a smooth function's fourth
# differences are below float64's rounding error.
_NOISE_SPACING = 1e-4


class Extrapolation(NamedTuple):
    """A derivative, its likely error, and the gap between its two one-sided values."""

    value: Values
    error: Values
    jump: Values


def noise(function: Evaluation, x: np.ndarray, direction: np.ndarray) -> tuple[Values, Values]:
    """The rounding error of `function` beside `x`, and its range of values.

    See Moré and Wild, "Estimating computational noise".
    """
    samples = np.array([function(x + k * _NOISE_SPACING * direction) for k in range(1, 9)])
    rough = np.abs(np.diff(samples, 4, axis=0)).max(axis=0) / np.sqrt(70)  # 70 = Σ C(4, k)²
    return np.where(np.isfinite(rough), rough, 0), np.ptp(samples, axis=0)


class Differences:
    """Derivatives at `x` of a function with scalar or array values.

    `eps` is the function's least relative error, and `zoom` shortens every step.
    """

    def __init__(
        self,
        function: Evaluation,
        x: np.ndarray,
        direction: np.ndarray,
        eps: float,
        zoom: float = 1,
    ) -> None:
        self._function, self._x, self._zoom = function, x, zoom
        self._value = function(x)
        size = np.fmax(np.abs(self._value), np.abs(function(x + zoom * direction / 10)))
        rough, trend = noise(function, x, zoom * direction)
        self.noise = np.maximum(rough, eps * size)
        # Far above rounding and not small beside the trend: it oscillates too fast to follow.
        self._lost = (rough > 1000 * eps * size) & (rough > trend / 1000)
        relative = np.ravel(self.noise / size)
        relative = relative[np.isfinite(relative)]
        self.eps = float(np.median(relative)) if relative.size else eps

    def change(self, step: np.ndarray) -> Values:
        return self._function(self._x + step) - self._value

    def slope(self, v: np.ndarray) -> Extrapolation:
        """The derivative along `v`."""

        def quotients(h: float) -> tuple[Values, Values, Values]:
            ahead, behind = self.change(h * v), self.change(-h * v)
            return (ahead - behind) / (2 * h), (ahead + behind) / h, self.noise / h

        return self._limit(quotients, 16 * self.eps ** (1 / 4))

    def curvatures(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Value, error and jump of the second derivative along each row and column."""
        symmetric, found = np.array_equal(rows, columns), np.zeros((3, len(rows), len(columns)))
        for i, j in np.ndindex(found.shape[1:]):
            known = symmetric and j < i
            found[:, i, j] = found[:, j, i] if known else self._curvature(rows[i], columns[j])
        return found

    def _curvature(self, u: np.ndarray, v: np.ndarray) -> Extrapolation:
        def quotients(h: float) -> tuple[Values, Values, Values]:
            ahead, behind = self.change(h * (u + v)), self.change(-h * (u + v))
            across = self.change(h * (u - v)) + self.change(h * (v - u))
            gap = self.change(2 * h * (u + v)) - self.change(-2 * h * (u + v))
            gap, area = gap - 2 * (ahead - behind), 4 * h * h
            return (ahead + behind - across) / area, gap / area, self.noise / h**2

        return self._limit(quotients, 16 * self.eps ** (1 / 5))

    def _limit(self, quotients: Quotients, first_step: float) -> Extrapolation:
        """The best of Richardson's estimates over a falling series of steps."""
        previous: Values = np.nan * self.noise
        best = Extrapolation(previous, np.inf + self.noise, 0 * self.noise)
        coarse, coarse_gap, _ = quotients(h := self._zoom * min(first_step, 0.5))
        for _ in range(_MOST_STEPS):
            fine, gap, rounding = quotients(h := h / _RATIO)
            value = fine + (fine - coarse) / (_RATIO**2 - 1)
            jump = np.abs(gap + (gap - coarse_gap) / (_RATIO - 1))
            error = np.abs(value - previous) + rounding
            better = error + jump < best.error + best.jump
            best = Extrapolation(*np.where(better, np.array([value, error, jump]), np.array(best)))
            attainable = np.maximum(_RATIO * rounding, _GOOD_ENOUGH * np.abs(best.value))
            if np.all(best.error + best.jump <= attainable):
                break
            coarse, coarse_gap, previous = fine, gap, value
        # Long steps over an oscillation may agree by chance. A short one does not join them.
        short, _, rounding = quotients(self._zoom * _NOISE_SPACING / 30)
        error = np.fmax(best.error, np.abs(short - best.value) - 10 * rounding)
        return best._replace(error=np.where(self._lost, np.inf, error))
