"""Minimising along a line, as in Brent, "Algorithms for minimization without derivatives"."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxlogreg.solvers.protocol import Count, Flag, Scalar, select

_GOLDEN = (3 - 5**0.5) / 2
_MOST_EVALUATIONS = 200


class _Sample(NamedTuple):
    t: Scalar
    loss: Scalar


class _Interval(NamedTuple):
    low: _Sample  # An end is infinite until a rise has been seen on its side.
    high: _Sample
    best: _Sample
    second: _Sample
    third: _Sample
    last_move: Scalar
    earlier_move: Scalar
    evaluations: Count


class LineMinimum(NamedTuple):
    t: Scalar
    loss: Scalar
    evaluations: Count
    at_wall: Flag  # Right beside it the loss is infinite.


def line_minimum(
    phi: Callable[[Scalar], Scalar], loss: Scalar, precision: Scalar, wanted: Flag
) -> LineMinimum:
    """A local minimum of `phi`, given `loss = phi(0)`.

    It tries `t = 1`, doubles its stride downhill until the loss rises, and narrows that interval
    by parabolas and golden sections. Unless `wanted` it stays at 0.
    """
    eps = jnp.finfo(loss.dtype).eps

    def resolution(at: _Interval) -> Scalar:
        return eps**0.5 * jnp.abs(at.best.t) + precision

    def unfinished(at: _Interval) -> Flag:
        wide = at.high.t - at.low.t > 4 * resolution(at)
        rise = jnp.maximum(at.low.loss, at.high.loss) - at.best.loss
        felt = rise > 4 * eps * jnp.abs(at.best.loss)
        return wanted & wide & felt & (at.evaluations < _MOST_EVALUATIONS)

    def narrow(at: _Interval) -> _Interval:
        move, earlier = _next_move(at, resolution(at))
        t = at.best.t + move
        return _with_sample(at, _Sample(t, phi(t)))._replace(last_move=move, earlier_move=earlier)

    zero, inf = jnp.zeros_like(loss), jnp.full_like(loss, jnp.inf)
    here, unseen = _Sample(zero, loss), _Sample(inf, inf)
    at = _Interval(_Sample(-inf, inf), unseen, here, unseen, unseen, inf, inf, jnp.int32(0))
    at = lax.while_loop(unfinished, narrow, at)
    at_wall = wanted & jnp.isposinf(jnp.maximum(at.low.loss, at.high.loss))
    return LineMinimum(at.best.t, at.best.loss, at.evaluations, at_wall)


def _next_move(at: _Interval, least: Scalar) -> tuple[Scalar, Scalar]:
    """The move from the best point, and the length under half of which the next must stay."""
    below, above = at.low.t - at.best.t, at.high.t - at.best.t
    a, b = at.second.t - at.best.t, at.third.t - at.best.t
    slope_a, slope_b = (at.second.loss - at.best.loss) / a, (at.third.loss - at.best.loss) / b
    vertex = (slope_b * a - slope_a * b) / (2 * (slope_b - slope_a))
    trusted = (below < vertex) & (vertex < above) & (jnp.abs(vertex) < jnp.abs(at.earlier_move) / 2)
    roomier = jnp.where(above > -below, above, below)
    move = jnp.where(trusted, vertex, _GOLDEN * roomier)
    crowded = (jnp.abs(move) < least) | (move < below + least) | (move > above - least)
    move = jnp.where(crowded, jnp.sign(roomier) * least, move)

    outwards = jnp.where(jnp.isinf(above), jnp.where(jnp.isinf(below), 1, -2 * below), -2 * above)
    bracketed = jnp.isfinite(above - below)
    earlier = jnp.where(bracketed & trusted, at.last_move, roomier)
    return jnp.where(bracketed, move, outwards), earlier


def _with_sample(at: _Interval, new: _Sample) -> _Interval:
    better = new.loss < at.best.loss
    best, other = select(better, (new, at.best), (at.best, new))
    low, high = select(other.t < best.t, (other, at.high), (at.low, other))
    third = select(other.loss <= at.third.loss, other, at.third)
    second, third = select(other.loss <= at.second.loss, (other, at.second), (at.second, third))
    return at._replace(
        low=low, high=high, best=best, second=second, third=third, evaluations=at.evaluations + 1
    )
