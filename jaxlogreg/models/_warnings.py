"""The warnings of `fit`."""

from collections.abc import Iterable

_MOST_NAMED = 12


class ConvergenceWarning(UserWarning):
    """The solver stopped before its gradient met the tolerance."""


class SeparationWarning(UserWarning):
    """Some rows are predicted perfectly, so some estimates are infinite."""


class RankWarning(UserWarning):
    """Some columns are linearly dependent, so their coefficients are not unique."""


def listing(names: Iterable[object]) -> str:
    """The first few names, quoted, and the number of the others."""
    quoted = [repr(name) for name in names]
    more = len(quoted) - _MOST_NAMED
    return ", ".join(quoted[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
