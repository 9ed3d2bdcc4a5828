"""One model of a mistake, fitted by least squares: `yours = factor · right + penalties`."""

from dataclasses import replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from jaxlogreg.checks._comparison import CLEARLY, Comparison, stands_apart

L2, L1, OWN = "L2 penalty", "L1 penalty", "penalty function"
_LENIENCE = 3  # Fitted coefficients carry errors of their own.
_EXACT = 0.01  # Misses below this share of the tolerance are all as good as none.
_PRICE_OF_A_TERM, _PRICE_OF_A_PLACE = 100, 4  # How many times smaller each must make the miss.
_N_SPREAD, _N_LARGEST = 1000, 50  # A fit uses evenly spread values, and each term's largest.


class Term(NamedTuple):
    """`size` times the derivative of `½‖x‖²`, `‖x‖₁` or a problem's `penalty`, within `mask`."""

    kind: str
    mask: np.ndarray
    size: float = 1.0

    def values(self, found: Comparison) -> np.ndarray:
        def norm(x: np.ndarray, v: np.ndarray | None) -> np.ndarray:
            if found.view.order == 1:
                return (self.mask * (x if self.kind == L2 else np.sign(x)))[:, None]
            return (self.kind == L2) * self.mask[:, None] * (np.eye(len(x)) if v is None else v)

        derivative = found.loss.own_penalty[found.view.order] if self.kind == OWN else norm
        return self.size * found.view.sample(derivative, found.probes)


class Explanation(NamedTuple):
    factor: float = 1.0
    terms: tuple[Term, ...] = ()

    def applied(self, found: Comparison) -> Comparison:
        """The comparison with the same mistake made in the reference."""
        model = self.factor * found.expected + sum(term.values(found) for term in self.terms)
        return replace(found, expected=model, tolerance=abs(self.factor) * found.tolerance)


def explain(found: Comparison) -> Explanation | None:
    """The simplest explanation that accounts for every value, and for most of the difference."""
    best = _best(found, min(_LENIENCE + found.leeway, found.worst.max() / 4), (False, True))
    if best is None or best.factor == 1:
        return best
    # A factor that could as well be 0 explains nothing.
    return best if (np.abs(best.factor * found.expected) > CLEARLY * found.slack).any() else None


def faint_penalty(found: Comparison, only_l2: bool = False) -> Explanation | None:
    """A penalty that may be within the tolerance, yet makes up nearly all of the difference."""
    loss, x = found.loss, found.hand.params.start
    least = found.rtol / 10 * abs(np.nan_to_num(loss(0 * x)) or loss(x))  # Or it is a rounded one.
    best = _best(found, found.worst.max() / CLEARLY, (False,)) if found.worst.any() else None
    terms = [t for t in (best.terms if best else ()) if t.kind == L2 or not only_l2]
    return (
        Explanation(1, real) if (real := tuple(t for t in terms if abs(t.size) > least)) else None
    )


def beyond_a_factor(found: Comparison) -> np.ndarray:
    """Each row's excess over the factor of most rows, when each may have its own L2 penalty."""
    ridge = Term(L2, np.ones(found.hand.params.size, bool)).values(found)
    table = np.stack([found.expected, ridge, found.yours], axis=-1) * found.weights[..., None]
    rows = np.nan_to_num(np.concatenate(table, axis=1)[:: 1 + ridge.shape[1] // _N_SPREAD])
    factor = np.median((np.linalg.pinv(rows[..., :2]) @ rows[..., 2:])[:, 0])
    return Explanation(float(factor)).applied(found).excess.max(axis=(0, 2))


def _best(found: Comparison, limit: float, with_factor: tuple[bool, ...]) -> Explanation | None:
    """Of the fits whose excess is within `limit`, the best for its number of terms."""
    terms, sets = _penalties(found)
    columns = [found.yours - found.expected, found.expected, *(t.values(found) for t in terms)]
    table = np.nan_to_num([(found.weights * column).ravel() for column in columns]).T
    if len(table) > _N_SPREAD:
        largest = np.argpartition(-np.abs(table), _N_LARGEST, axis=0)[:_N_LARGEST]
        table = table[np.union1d(largest, range(0, len(table), len(table) // _N_SPREAD))]
    fits = []
    for free, chosen in product(with_factor, sets):
        design = table[:, [1] * free + [2 + i for i in chosen]]
        if (norms := np.abs(design).max(axis=0)).all():
            sizes = np.linalg.lstsq(design / norms, table[:, 0])[0] / norms
            miss = np.abs(table[:, 0] - design @ sizes).max()
            used = [terms[i]._replace(size=sizes[free + k]) for k, i in enumerate(chosen)]
            price = _PRICE_OF_A_TERM ** len(sizes) * 2 ** len(used)
            price *= _PRICE_OF_A_PLACE ** any(not term.mask.all() for term in used)
            fit = Explanation(1 + sizes[0] if free else 1.0, tuple(used))
            if miss <= 2 * limit:
                fits.append((price * max(miss, _EXACT * min(1, limit)), miss, fit))
    ranked = (fit for *_, fit in sorted(fits, key=lambda each: each[:2]))
    return next((fit for fit in ranked if fit.applied(found).worst.max() <= limit), None)


def _penalties(found: Comparison) -> tuple[list[Term], list[tuple[int, ...]]]:
    """The penalties that people write, and the sets of them that they get wrong together."""
    if (problem := found.loss.problem) is not None:
        mask = np.asarray(problem.penalised) == 1
        terms = [Term(kind, where) for where in (mask, ~mask) for kind in (L2, L1)]
        terms += [Term(OWN, mask)] * (problem.penalty is not None)
        return terms, [chosen for n in range(4) for chosen in combinations(range(len(terms)), n)]
    everywhere, ends = np.ones(found.hand.params.size, bool), found.hand.params.ends
    terms, sets = [Term(L2, everywhere), Term(L1, everywhere)], [(), (0,), (1,), (0, 1)]
    if found.view.rows is None:  # The intercepts may be anywhere in a flat vector.
        wrong = (excess := beyond_a_factor(found)) > 1
        ends = ends + [~wrong] * bool(0.5 <= wrong.mean() < 1 and stands_apart(excess, wrong))
    for end in ends:
        a, b, c = range(len(terms), len(terms) + 3)
        terms += [Term(L2, ~end), Term(L1, ~end), Term(L2, end)]
        sets += [(a,), (b,), (a, b)] + [(c,), (a, c)] * (not _is_multiple(found, terms[c]))
    return terms, sets


def _is_multiple(found: Comparison, ridge: Term) -> bool:
    """Whether the masked gradient is just a multiple of `x`, in which any slip looks alike."""
    rows = found.view.within(ridge.mask)
    values, expected = ridge.values(found)[:, rows], found.expected[:, rows]
    rest = expected - np.vdot(values, expected) / np.vdot(values, values) * values
    allowed = found.tolerance[:, rows]
    return bool((np.abs(expected) > allowed).any() and (np.abs(rest) <= allowed).all())
