"""Weighing the three witnesses: the hand derivation, autodiff and finite differences."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from jaxlogreg.checks._comparison import Comparison, View, tolerance
from jaxlogreg.checks._diagnosis import diagnose
from jaxlogreg.checks._differences import Differences, Estimate, noise
from jaxlogreg.checks._functions import ByHand, Derivative, Loss
from jaxlogreg.checks._probes import GIVEN, MOST_ENTRIES, ZERO, Probe, Survey
from jaxlogreg.checks._report import Finding
from jaxlogreg.checks._watch import coarsest_eps

_SAFETY = 10  # Measured errors are estimates, not bounds.
_MOST_NOISE = 1e-2  # More than this share of a value is not rounding, and excuses nothing.
_OVERRULE = 1000  # Tolerances by which differences must miss to overrule both other witnesses.
_FEW_ENTRIES = 64  # Differences for this many are too cheap to be worth screening first.


@dataclass
class Witnesses:
    """Judges hand-written derivatives of one loss, the gradient first, and keeps `notes`."""

    loss: Loss
    survey: Survey
    rtol: float
    notes: list[str] = field(default_factory=list)
    _sound_gradient: ByHand | None = None

    def judge(self, hand: ByHand) -> list[Finding]:
        autodiff = self.loss.autodiff(hand.order)
        if autodiff is None:
            self.notes.append(
                "JAX cannot trace the loss, so finite differences stand in for autodiff."
            )
            findings = self._diagnose(self._by_differences(hand))
        else:
            findings = self._judge_with(autodiff, hand)
        if hand.order == 1 and all(each.kind in ("autodiff", "nonfinite") for each in findings):
            self._sound_gradient = hand
        return findings

    def _judge_with(self, autodiff: Derivative, hand: ByHand) -> list[Finding]:
        direct = self._by_autodiff(autodiff, hand)
        if hand.order == 2 and not direct.fails.any():
            return []
        view = self._screen(hand)
        estimate = self._estimate(view, None)
        witness = self._compare_with_estimate(hand, view, estimate)
        at_odds = witness.of(autodiff).excess.max(axis=(1, 2))
        faulty = np.where(direct.fails, at_odds > 1, (at_odds > _OVERRULE) & ~direct.far)
        unknown = ~np.isfinite(direct.expected).all(axis=(1, 2))
        smooth = ~self._kinks(autodiff, direct)
        faulty &= smooth & np.isfinite(witness.expected).all(axis=(1, 2))
        # Far out, second derivatives of a sound loss overflow on their way through autodiff.
        excused = faulty & direct.far & (hand.order == 2)
        if (faulty := faulty & ~excused).any():
            return self._overrule(witness.only(faulty), direct.only(smooth))
        findings = self._diagnose(direct.only(smooth & ~unknown & ~excused))
        if not findings and not smooth[0] and hand.order == 1:
            centred = self._compare_with_estimate(hand, view, estimate._replace(jump=0))
            if not centred.fails[0] and centred.of(autodiff).fails[0]:
                return [_autodiff_finding(direct.only(np.arange(len(smooth)) == 0), _KINK)]
        return findings

    def _overrule(self, faulty: Comparison, direct: Comparison) -> list[Finding]:
        """Judge by differences alone, since they contradict autodiff at the probes of `faulty`."""
        findings = self._diagnose(self._by_differences(direct.hand))
        shown = direct.only(np.array([probe in faulty.probes for probe in direct.probes]))
        if faulty.fails.any():
            self.notes.append(
                f"Autodiff disagrees with finite differences {faulty.places(faulty.fails)}, "
                "so they stand in for it."
            )
            return findings or self._diagnose(faulty)
        cause = _WRONG if np.isfinite(shown.expected).all() else _NAN
        return [*findings, _autodiff_finding(shown, cause)]

    def _diagnose(self, comparison: Comparison) -> list[Finding]:
        if not comparison.probes:
            raise ValueError("the loss has no derivative at or around x; give another point")
        return diagnose(comparison, self.loss)

    def _kinks(self, autodiff: Derivative, direct: Comparison) -> np.ndarray:
        """Which failed probes lie where there is no derivative. Random points never do."""
        found = np.zeros(len(direct.probes), bool)
        step = self.rtol / 30 * self.survey.directions[:, 0]
        for p in np.flatnonzero(direct.fails):
            if (probe := direct.probes[p]).where in (GIVEN, ZERO):
                sides = probe.x + step, probe.x - step
                ahead, behind = (direct.view.at(autodiff, side) for side in sides)
                allowed = direct.tolerance[p] + direct.slack[p]
                outside = np.isnan([self.loss(side) for side in sides]).any()
                found[p] = outside or (np.abs(ahead - behind) > allowed).any()
        if found.any():
            self.notes.append(
                f"The loss has a kink or an edge {direct.places(found)}, so there is no one right "
                f"value of {direct.hand.name} there."
            )
        return found

    def _by_autodiff(self, autodiff: Derivative, hand: ByHand) -> Comparison:
        view = self._fullest(hand)
        expected = view.sample(autodiff, self.survey.probes)
        comparison = self._compare(hand, view, "autodiff", expected, 0)
        slight = comparison.excess.max(axis=(1, 2)) < _MOST_NOISE / self.rtol
        if not (comparison.fails & ~slight & ~comparison.far).any():
            extra = self._noise(autodiff, comparison, comparison.tolerance)
            comparison = replace(comparison, tolerance=comparison.tolerance + extra)
        return comparison

    def _by_differences(self, hand: ByHand) -> Comparison:
        """Compare along random directions, and entry by entry where that is cheap or needed."""
        gradient = self._sound_gradient if hand.order == 2 else None
        screen, fullest = self._screen(hand), self._fullest(hand)
        size = hand.layout.size
        if gradient is not None:  # Its differences give a whole column at a time.
            screen, cost = replace(screen, rows=None), size
        else:
            cost = size * (size // 2 + 1 if fullest.is_whole_hessian else hand.order)
        if cost > _FEW_ENTRIES:
            screened = self._resolved(hand, screen, gradient)
            if cost > MOST_ENTRIES or not screened.fails.any():
                self.notes.append(f"Differences for {hand.name} follow random directions.")
                return screened
        detailed = self._resolved(hand, fullest, gradient)
        return detailed if cost <= _FEW_ENTRIES or detailed.fails.any() else screened

    def _resolved(self, hand: ByHand, view: View, gradient: ByHand | None) -> Comparison:
        """The comparison with differences, at the probes where they are sharp enough to tell."""
        comparison = self._compare_with_estimate(hand, view, self._estimate(view, gradient))
        own = tolerance(comparison.expected, comparison.probes, view, self.rtol)
        size = np.maximum(own, comparison.slack) / self.rtol
        blurred = (comparison.tolerance - own > size / 10) & (size > 0)
        known = np.isfinite(comparison.expected).all(axis=(1, 2))
        sharp = known & (blurred.mean(axis=(1, 2)) <= 0.5)
        # A derivative that is 0 throughout has no size against which to be sharp.
        vanishes = (np.abs(comparison.yours) <= comparison.slack).all() and known.any()
        if not (sharp.any() or vanishes):
            raise ValueError(
                f"the loss is too noisy for finite differences to check {hand.name}; compute it "
                "in float64 without a large constant, or write it with jax.numpy"
            )
        return comparison.only(sharp | (known & (comparison.far | vanishes)))

    def _screen(self, hand: ByHand) -> View:
        directions = self.survey.directions
        return View(hand.order, directions, directions if hand.order == 2 else None)

    def _fullest(self, hand: ByHand) -> View:
        whole = hand.name == "hessian" and hand.layout.size <= MOST_ENTRIES
        return View(hand.order, None, None if whole or hand.order == 1 else self.survey.directions)

    def _estimate(self, view: View, gradient: ByHand | None) -> Estimate:
        estimates = [self._estimate_at(probe, view, gradient) for probe in self.survey.probes]
        return Estimate(*np.stack(estimates, axis=1))

    def _estimate_at(self, probe: Probe, view: View, gradient: ByHand | None) -> np.ndarray:
        """Value, error and jump, as one array of shape (3, rows, columns)."""
        units, direction = self.survey.units, self.survey.directions[:, 0]

        def steps(given: np.ndarray | None) -> np.ndarray:
            return np.diag(units) if given is None else given.T

        if gradient is None:
            at = Differences(self.loss, probe.x, direction, self.loss.eps)
        else:
            column = partial(View(1).at, gradient)
            at = Differences(column, probe.x, direction, coarsest_eps(gradient.call.dtypes))
        if gradient is not None:
            found = np.concatenate([at.slope(v) for v in steps(view.columns)], axis=2)
        elif view.order == 1:
            found = np.transpose([at.slope(u) for u in steps(view.rows)])[:, :, None]
        else:
            found = _curvatures(at, steps(view.rows), steps(view.columns))
        if view.rows is None and gradient is None:
            found = found / units[:, None]
        return found / units if view.is_whole_hessian else found

    def _compare_with_estimate(self, hand: ByHand, view: View, estimate: Estimate) -> Comparison:
        # Any value between the two one-sided derivatives is right at a kink.
        error = _SAFETY * estimate.error + estimate.jump
        return self._compare(hand, view, "finite differences", estimate.value, error)

    def _compare(
        self, hand: ByHand, view: View, source: str, expected: np.ndarray, error: np.ndarray | float
    ) -> Comparison:
        probes = self.survey.probes
        yours = view.sample(hand, probes)
        allowed, slack = (tolerance(each, probes, view, self.rtol) for each in (expected, yours))
        comparison = Comparison(hand, view, source, probes, yours, expected, allowed + error, slack)
        return replace(comparison, slack=slack + self._noise(hand, comparison, slack))

    def _noise(
        self, derivative: Derivative, comparison: Comparison, allowed: np.ndarray
    ) -> np.ndarray:
        """The measured rounding error of `derivative` where the comparison fails."""
        extra = np.zeros_like(allowed)
        function = partial(comparison.view.at, derivative)
        for p in np.flatnonzero(comparison.fails):
            measured = noise(function, comparison.probes[p].x, self.survey.directions[:, 0])
            ratios = np.where(allowed[p] > 0, measured / allowed[p], 0)
            # One entry's few samples may be small by chance, so the others set a floor.
            ratios = _SAFETY * np.maximum(ratios, np.quantile(ratios, 0.75))
            most = np.inf if comparison.far[p] else _MOST_NOISE / self.rtol
            extra[p] = allowed[p] * np.minimum(ratios, most)
        return extra


def _curvatures(at: Differences, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    symmetric = np.array_equal(rows, columns)
    found = np.zeros((3, len(rows), len(columns)))
    for i, j in np.ndindex(len(rows), len(columns)):
        found[:, i, j] = (
            found[:, j, i] if symmetric and j < i else at.curvature(rows[i], columns[j])
        )
    return found


_NAN = (
    "Autodiff is not finite there, as when a `where` branch that is not selected overflows or "
    "divides by 0, or at sqrt or norm of 0. Give each branch of the loss a safe argument."
)
_WRONG = (
    "Look in the loss for max, abs or clip exactly at their corner (jnp.logaddexp has none), "
    "stop_gradient, or a custom derivative rule."
)
_KINK = "The loss has a kink there, as max and abs have at 0, and autodiff takes one side of it."


def _autodiff_finding(direct: Comparison, cause: str) -> Finding:
    where = direct.places(np.ones(len(direct.probes), bool))
    message = f"{direct.hand.name} agrees with finite differences {where}, and autodiff does not."
    return direct.finding("autodiff", f"{message} {cause}")
