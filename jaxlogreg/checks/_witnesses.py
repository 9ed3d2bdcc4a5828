"""Weighing the three witnesses: the hand derivation, autodiff and finite differences."""

from dataclasses import dataclass

import numpy as np

from jaxlogreg.checks._comparison import Comparison
from jaxlogreg.checks._diagnosis import diagnose
from jaxlogreg.checks._functions import ByHand, Derivative
from jaxlogreg.checks._probes import GIVEN, NEAR, ZERO, is_fragile
from jaxlogreg.checks._references import References
from jaxlogreg.checks._report import Finding

_MOST_LOST = 0.1  # The share of a derivative that a loss's lost digits may excuse.
_OVERRULE = 1000  # Tolerances by which differences must miss to overrule both other witnesses.

_NAN = (
    "Autodiff is not finite there, as when a `where` branch that is not selected overflows or "
    "divides by 0, or at sqrt or norm of 0. Give each branch of the loss a safe argument."
)
_WRONG = (
    "Look in the loss for max, abs or clip exactly at their corner (jnp.logaddexp has none), "
    "stop_gradient, or a custom derivative rule."
)
_KINK = "The loss has a kink there, as max and abs have at 0, and autodiff takes one side of it."


@dataclass
class Witnesses(References):
    """Judges hand-written derivatives of one loss, the gradient first."""

    _sound_gradient: ByHand | None = None

    def judge(self, hand: ByHand) -> list[Finding]:
        if (autodiff := self.loss.autodiff(hand.order)) is not None:
            findings = self._judge_with(autodiff, hand)
        else:
            note = "JAX cannot trace the loss, so finite differences stand in for autodiff."
            self.notes.append(note)
            findings = self._judge_without_autodiff(hand)
        if hand.order == 1 and all(each.kind in ("autodiff", "nonfinite") for each in findings):
            self._sound_gradient = hand
        return findings

    def _judge_without_autodiff(self, hand: ByHand) -> list[Finding]:
        gradient = self._sound_gradient if hand.order == 2 else None
        return self._diagnose(self.by_differences(hand, gradient))

    def _judge_with(self, autodiff: Derivative, hand: ByHand) -> list[Finding]:
        direct = self.by_autodiff(autodiff, hand)
        if hand.order == 2 and not direct.fails.any():
            return []
        witness = self.along_directions(hand)
        kinks = self._kinks(autodiff, direct)
        at_odds = witness.of(autodiff).excess.max(axis=(1, 2))
        faulty = np.where(direct.fails, at_odds > 1, (at_odds > _OVERRULE) & ~direct.far)
        faulty &= ~kinks & self.sharp(witness)
        faulty[0] &= not (witness.fails[0] and is_fragile(self.loss, self.survey.start))
        # Far out, second derivatives of a sound loss overflow on their way through autodiff.
        excused = faulty & direct.far & (hand.order == 2)
        if (faulty := faulty & ~excused).any():
            return self._overrule(witness.only(faulty), direct.only(faulty))
        excused |= kinks | ~direct.known
        findings = self._diagnose(direct.only(~excused))
        if not findings and kinks[0] and hand.order == 1:
            centred = self.along_directions(hand, any_subgradient=False)
            if not centred.fails[0] and centred.of(autodiff).fails[0]:
                return [_autodiff_finding(direct.only(np.arange(len(kinks)) == 0), _KINK)]
        return findings

    def _overrule(self, witness: Comparison, direct: Comparison) -> list[Finding]:
        """Judge by differences alone, since they contradict autodiff at these probes."""
        findings = self._judge_without_autodiff(direct.hand)
        if not witness.fails.any():
            return [*findings, _autodiff_finding(direct, _WRONG if direct.known.all() else _NAN)]
        self.notes.append(
            f"Autodiff disagrees with finite differences {witness.places(witness.fails)}, so they "
            "stand in for it."
        )
        return findings or self._diagnose(witness)

    def _diagnose(self, comparison: Comparison) -> list[Finding]:
        if not comparison.probes:
            raise ValueError("the loss has no derivative at or around x; give another point")
        return diagnose(self._without_fragile_start(comparison), self.loss)

    def _kinks(self, autodiff: Derivative, direct: Comparison) -> np.ndarray:
        """Which failed probes lie where there is no derivative. Random points never do."""
        found = np.zeros(len(direct.probes), bool)
        step = self.rtol / 30 * self.survey.directions[:, 0]
        for p in np.flatnonzero(direct.fails):
            if (probe := direct.probes[p]).where in (GIVEN, ZERO):
                sides = probe.x + probe.zoom * step, probe.x - probe.zoom * step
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

    def _without_fragile_start(self, comparison: Comparison) -> Comparison:
        """Leave `x` out if the loss has lost digits there and other probes can do the judging."""
        given = np.array([probe.where == GIVEN for probe in comparison.probes])
        if not (given & comparison.fails).any() or not is_fragile(self.loss, self.survey.start):
            return comparison
        rest = comparison.only(~given)
        if all(probe.where != NEAR or is_fragile(self.loss, probe.x) for probe in rest.probes):
            return comparison
        if rest.fails.any():
            return rest if np.isfinite(comparison.yours[given]).all() else comparison
        if comparison.excess[given].max() * self.rtol > _MOST_LOST:
            return comparison
        self.notes.append(
            f"{comparison.hand.name} differs slightly at x alone, where the loss is close to "
            "breaking down and may have lost digits. Write it with logaddexp or log_softmax."
        )
        return rest


def _autodiff_finding(direct: Comparison, cause: str) -> Finding:
    where = direct.places(np.ones(len(direct.probes), bool))
    message = f"{direct.hand.name} agrees with finite differences {where}, and autodiff does not."
    return direct.finding("autodiff", f"{message} {cause}")
