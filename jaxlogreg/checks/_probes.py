"""Where to compare derivatives: the given point, and seeded ones in the loss's own units."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from jaxlogreg.checks._functions import ByHand, Loss
from jaxlogreg.checks._watch import coarsest_eps

GIVEN, NEAR, ZERO, FAR, CALM = "at x", "near x", "at zero", "far out", "near zero"
MOST_ENTRIES = 300  # Up to this many parameters, work may be done for each of them in turn.
_OVERFLOW = 1500  # Enough to carry a predictor past 710, where exp overflows.
_REMOTE = 1e12  # There the weakest L2 penalty outweighs the data.
_CUBIC = 0.01  # So much of a cubic term keeps a logistic model's predictors within about ±¼.
_LARGEST_OWN_GUARD = 1e-4  # In a derivative, a larger constant spoils what it guards.
_NEGLIGIBLE = 1e-12
_SHARES = 2.0 ** -np.arange(48)


@dataclass(frozen=True, eq=False)
class Probe:
    where: str
    x: np.ndarray
    distance: float = 0.0  # Of a far probe, in the survey's units.
    zoom: float = 1.0  # Below 1 where the loss changes faster than it does around x.


@dataclass(frozen=True, eq=False)
class Survey:
    """The probes inside the loss's domain, the given point first, and how to move from them.

    A step of `units[i]` in entry `i`, or of one column of `directions`, changes the loss by no
    more than about its own size, however the data are scaled. Far probes lie along the
    directions, so that a penalty's entries add up in the slope there and do not cancel.
    """

    probes: list[Probe]
    units: np.ndarray
    directions: np.ndarray
    parts: np.ndarray  # The directions, cut at each place where an intercept may be.
    zoom: float  # At zero.
    drawn_in: bool
    remote: list[Probe]  # Like the probes near zero, only where there is a guard.


def survey(loss: Loss, hands: list[ByHand], rng: np.random.Generator) -> Survey:
    x = hands[0].params.start
    zero, sizes = 0 * x, np.maximum(np.abs(x), 1)
    limit = np.nanmax(np.abs([loss(x), loss(zero)])) or np.inf
    reach = partial(_reach, loss, x, loss(x), limit)

    def draw() -> np.ndarray:  # No entry is near 0, where its mistake would hide.
        return rng.choice([-1, 1], len(x)) * rng.uniform(0.5, 1.5, len(x))

    def fitted(step: np.ndarray) -> np.ndarray:
        return step * reach(step)

    def far(start: np.ndarray, step: np.ndarray) -> Probe:
        point = next((p for p in (start + s * step for s in _SHARES) if not is_fragile(loss, p)), x)
        return Probe(FAR, point, float(np.max(np.abs(point - x) / units)))

    units = sizes
    if len(x) <= MOST_ENTRIES:
        units = sizes * [reach(step) for step in np.diag(sizes)]
    elif hands[0].order == 1:  # One call of the gradient shows the scale of every column.
        slopes = sum(np.abs(hands[0](x + fitted(sizes * draw())).ravel()) for _ in range(3))
        units = np.fmin(sizes, limit / np.sqrt(len(x)) / np.nan_to_num(slopes, posinf=0))
    steps = [units * draw(), units * draw()]
    u, v = map(fitted, steps)
    labels = sum((2**i * end for i, end in enumerate(hands[0].params.ends)), zero)
    masks = [labels == label for label in np.unique(labels)]
    parts = [fitted(step * mask) for mask in masks for step in steps[: mask.sum()]]
    saturated = x.any() and abs(loss(zero)) > _NEGLIGIBLE * abs(loss(x))  # As a model may be at x.
    zoom = _reach(loss, zero, loss(zero), abs(loss(zero)), u) if saturated else 1.0
    near = [x + fitted(units * draw()) / 3 for _ in range(3)]
    near = [next((s * p for s in _SHARES[:3] if not is_fragile(loss, s * p)), p) for p in near]
    probes = [Probe(GIVEN, x), *(Probe(NEAR, point) for point in near)]
    probes += [Probe(ZERO, zero, zoom=zoom)] * bool(x.any())
    outermost, remote = _OVERFLOW * steps[1], []
    constants = [c for hand in hands for c in hand.seen.guards if c <= _LARGEST_OWN_GUARD]
    if np.isfinite(loss(zero)) and (constants or loss.seen.guards or _levels_off(loss, zoom * u)):
        probes += [Probe(CALM, _calm(loss, zoom * w), zoom=zoom) for w in (u, -u, v, -v)]
        ends = [far(zero, _REMOTE * step) for step in (steps[0], -3 * steps[1])]
        remote = [Probe("very far out", end.x, zoom=max(end.distance, 1)) for end in ends]
    plain = np.minimum(3 * sizes / units, _OVERFLOW) * steps[0]
    probes += [far(x, 5 * u), far(x, plain), far(zero, outermost), far(zero, -outermost)]
    if hands[-1].order == 2:  # Each entry then has both signs where the tolerance is still tight.
        probes.append(far(zero, -x - 5 * u))
    inside = [p for p in probes if not np.isnan(loss(p.x)) and (p.where != FAR or p.distance)]
    drawn_in = is_fragile(loss, outermost) or is_fragile(loss, -outermost)
    return Survey(inside, units, np.c_[u, v], np.transpose(parts), zoom, drawn_in, remote)


def is_fragile(loss: Loss, x: np.ndarray) -> bool:
    """Whether the loss breaks down within a little over twice the point's distance from zero.

    A loss such as log(1 − μ) loses its digits well before it turns infinite. If it is still
    finite twice as far out, half of them are left.
    """
    return bool(np.isnan(loss(2.2 * x)) or np.isnan(loss(x)))


def outline(loss: Loss, v: np.ndarray) -> tuple[float, float, float, float]:
    """The level, drift, curvature and kink of `(f(tv) + f(−tv))/2 − f(0)`.

    Up to where it overflows, it tends to `level + (kink + drift/T) t + curvature t²/2`, and near
    0 it is `kink t`. An L2 penalty is a curvature, an L1 penalty a kink, and a clip sets a level.
    """
    short = coarsest_eps(loss.seen.dtypes) ** (1 / 3)
    finite = (T for T in _SHARES / short if np.isfinite(loss(3 * T * v) + loss(-3 * T * v)))
    steps = (T := next(finite, np.nan)), 2 * T, 3 * T, short, 2 * short
    p, q, r, a, b = ((loss(t * v) + loss(-t * v)) / 2 - loss(0 * v) for t in steps)
    kink, curvature = (2 * a - b / 2) / short, (p - 2 * q + r) / T**2
    return 3 * p - 3 * q + r, (8 * q - 5 * p - 3 * r) / 2 - kink * T, curvature, kink


def _levels_off(loss: Loss, v: np.ndarray) -> bool:
    """Whether the loss, penalties aside, more than doubles and then stays, as if clipped."""
    level, drift = np.transpose([outline(loss, k * v)[:2] for k in (1, 8, 64)]) / loss(0 * v)
    flat = level > np.maximum(1.2, np.abs(drift))
    return bool((flat[:-1] & (np.abs(np.diff(level)) < level[:-1] / 10)).any())


def _reach(loss: Loss, x: np.ndarray, value: float, limit: float, step: np.ndarray) -> float:
    """The share of `step` that, taken either way, changes the loss by at most `limit`."""
    for share in _SHARES[::2]:
        if all(abs(loss(x + side * share * step) - value) <= limit for side in (1, -1)):
            return share
    return 1.0


def _calm(loss: Loss, v: np.ndarray) -> np.ndarray:
    """`v`, shortened until the loss's curvature no longer falls along it, as rows saturate."""
    for share in _SHARES[2:10]:
        even = [loss(share * k / 3 * v) + loss(-share * k / 3 * v) for k in range(4)]
        if np.diff(even, 3)[0] >= -_CUBIC * np.abs(np.diff(even, 2)).max():
            break
    return share * v
