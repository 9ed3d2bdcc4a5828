"""From a failed comparison to its causes. They are named only if they account for every entry."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from jaxlogreg._core.wording import listed
from jaxlogreg.checks._autodiff import Columns
from jaxlogreg.checks._comparison import CLEARLY, Comparison, stands_apart, tolerance
from jaxlogreg.checks._explanation import Explanation, beyond_a_factor, explain
from jaxlogreg.checks._functions import ByHand
from jaxlogreg.checks._parameters import BROADCAST_ADVICE
from jaxlogreg.checks._report import Finding
from jaxlogreg.checks._slips import slips
from jaxlogreg.problems import Problem


def causes(found: Comparison) -> list[Finding]:
    # Far out a second effect, such as lost digits, may hide a cause that is plain nearer in.
    nearer = found.only(~found.far)
    for cause in (fitted, _intercept_at_other_end, _asymmetric, _broadcast, _some_entries):
        for evidence in (found, nearer) if nearer.fails.any() and found.far.any() else (found,):
            if findings := cause(evidence):
                return findings
    failing = found.only(found.fails)
    agreeing = found.only(~found.at(*(probe.where for probe in failing.probes)))
    message = f"differs from {found.source} {failing.places}"
    message += f", though it agrees {agreeing.places}. " if agreeing.probes else ". "
    if not found.yours.any():
        message += "It is 0 everywhere."
    elif failing.far.all():
        message += "Look for a branch or a clip that acts on large values in only one of the two."
    else:
        message += "No sign, factor, penalty or subset of entries accounts for the difference."
    return [found.finding("mismatch", message)]


def fitted(found: Comparison) -> list[Finding]:
    return slips(found, explanation) if (explanation := explain(found)) else []


def nonfinite(found: Comparison, right_elsewhere: bool) -> Finding:
    fault = f"raises {found.hand.raised}" if found.hand.raised else "is NaN or infinite"
    size = f" (parameters up to {min(np.abs(p.x).max() for p in found.probes):.3g})"
    message = f"{fault} {found.places}{size * bool(found.far.all())}, where the loss is finite."
    if right_elsewhere:
        message += " It is right elsewhere, so write the same formula in a safer form."
    if right_elsewhere and found.far.any():
        message += " For example, exp(z) / (1 + exp(z)) overflows and expit(z) does not."
    return found.finding("nonfinite", message)


def _intercept_at_other_end(found: Comparison) -> list[Finding]:
    hand, params, problem = found.hand, found.hand.params, found.loss.problem
    index = np.arange(params.size)
    if isinstance(problem, Problem):
        rolls = [(problem.n_outputs, 0)] * problem.intercept
    else:
        index = index.reshape(params.shapes[0]).squeeze() if params.is_array else index[0]
        rolls = [(shift, axis) for axis in range(index.ndim) for shift in (1, -1)]
    for (shift, axis), reads in product(rolls, (True, False)):
        moved = found.of(partial(_moved, hand, np.roll(index, shift, axis).ravel(), reads))
        moved = replace(moved, slack=tolerance(moved.yours, moved.probes, moved.view, moved.rtol))
        slip = explain(moved) if 1 + moved.leeway < (left := moved.worst.max()) < np.inf else None
        if slip or left <= min(1 + moved.leeway, found.worst.max() / CLEARLY):
            yours, right = ("first", "last") if shift > 0 else ("last", "first")
            fault = f"it {'reads and ' * reads}returns {yours} what the loss has {right}"
            message = f"has the intercept at the other end: {fault}."
            return [found.finding("coordinates", message), *(slips(moved, slip) if slip else [])]
    return []


def _moved(hand: ByHand, order: np.ndarray, reads: bool, x: np.ndarray, v: Columns) -> np.ndarray:
    """`hand` for parameters in another order, with its result put back."""
    values, back = hand(x[order] if reads else x, None if v is None else v[order]), order.argsort()
    values = values[back] if values.ndim else values
    return values[:, back] if values.ndim and v is None and hand.order == 2 else values


def _asymmetric(found: Comparison) -> list[Finding]:
    view, yours, slack = found.view, found.yours, found.slack
    if view.order == 1:
        return []
    if view.columns is not None and view.rows is None:
        yours, slack = view.columns.T @ yours, np.sqrt(view.columns.T**2 @ slack**2)
        view = replace(view, rows=view.columns)
    sides = found.loss, found.hand, found.survey, found.rtol, view, "transposed"
    mirrored = Comparison(*sides, found.probes, yours, yours.mT, slack.mT, slack)
    message = (
        "is not symmetric, as every Hessian is. Look for a missing transpose, a triangle or block "
        "filled on one side only, or weights on the wrong axis."
    ) + " Every term must also be linear in v." * (found.hand.name == "hvp")
    return [mirrored.finding("asymmetric", message)] if mirrored.fails.any() else []


def _broadcast(found: Comparison) -> list[Finding]:
    """A square array that one side builds and the other has no need of, later summed away."""
    yours, size = found.hand.seen.squares, found.hand.params.size
    # Outer products over parameters or classes are meant: those sizes divide the parameters'.
    n = max((n for n in yours ^ found.loss.seen.squares if size % n and n > 3), default=0)
    message = (
        f"is wrong, and {'it' if n in yours else 'the loss'} builds a ({n}, {n}) array from a "
        f"column and a vector. In NumPy and JAX {BROADCAST_ADVICE}."
    )
    return [found.finding("shape", message)] if n and found.fails.mean() >= 0.5 else []


def _some_entries(found: Comparison) -> list[Finding]:
    """Entries that are wrong by themselves, or beyond a slip in all the others."""
    if (found.view.order == 2 and found.view.rows is not None) or found.far[found.fails].all():
        return []
    odd = [beyond_a_factor(found) > 1] if found.view.rows is None else []
    for aside in [] if found.view.is_whole_hessian else [*found.hand.params.ends, *odd]:
        rows = found.view.within(aside)
        others = replace(found, slack=np.where(rows[:, None], np.inf, found.slack))
        if (~rows).sum() > 1 and others.fails.any() and (slip := explain(others)):
            slip = slip._replace(terms=tuple(t._replace(mask=t.mask & ~aside) for t in slip.terms))
            if findings := _wrong_entries(slip.applied(found)):
                return [*slips(others, slip), *findings]
    return _wrong_entries(found)


def _wrong_entries(found: Comparison) -> list[Finding]:
    view, names = found.view, found.hand.params.names
    excess = found.excess.max(axis=(axes := 0 if view.is_whole_hessian else (0, 2)))
    wrong = excess > 1 + found.leeway * (excess.min() > 1)
    # An entry that is 0, or only a penalty, is right whatever was done to the data's term.
    spared = ~wrong & (np.abs(found.expected) > CLEARLY * found.tolerance).any(axis=axes)
    entries = wrong if view.rows is None else np.abs(view.rows) @ wrong > 0
    if not (spared.any() and wrong.any() and stands_apart(excess, wrong)):
        return []
    if view.is_whole_hessian:
        message = f"is wrong only {_hessian_pattern(wrong, found)}."
    elif entries.sum() <= (10 * spared.sum() if view.rows is None else np.sum(~entries)):
        message = (
            f"is wrong only {'at' if entries.sum() == wrong.sum() else 'in'} {names(entries)}."
        )
    else:
        return []
    yours, expected = found.yours[:, wrong], found.expected[:, wrong]
    factor = np.vdot(yours, expected) / np.vdot(expected, expected)
    if not yours.any():
        message += " There it is 0, so a term is missing."
    elif (Explanation(factor).applied(found).excess[:, wrong] <= 1 + found.leeway).all():
        message += f" There it is {factor:.6g} times the right value."
    return [found.finding("coordinates", message)]


def _hessian_pattern(wrong: np.ndarray, found: Comparison) -> str:
    diagonal = np.eye(len(wrong), dtype=bool)
    if (wrong == diagonal).all() or (wrong != diagonal).all():
        return f"{'on' if wrong[0, 0] else 'off'} the diagonal"
    crossed = (wrong | diagonal).all(axis=1)
    if crossed.any() and not wrong[np.ix_(~crossed, ~crossed)].any():
        return f"in the row and column of {found.hand.params.names(crossed)}"
    return "at " + listed(found.entry_name(i, j) for i, j in np.argwhere(wrong))
