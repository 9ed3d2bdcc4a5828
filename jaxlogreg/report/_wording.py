"""Numbers and lists as a report's sentences and tables write them."""

import math
from collections.abc import Iterable

ABSENT = "–"


def amount(value: float) -> str:
    """A count, or a median of counts."""
    if math.isnan(value):
        return ABSENT
    return f"{value:,.1f}".removesuffix(".0") if value < 1000 else f"{value:,.0f}"


def counted(value: float, one: str, many: str | None = None) -> str:
    return f"{amount(value)} {one if value == 1 else many or one + 's'}"


def small(value: float) -> str:
    """Two digits and an exponent without padding, as in 3.1e-9."""
    return (
        f"{value:.1e}".replace(".0e", "e").replace("e-0", "e-").replace("e+0", "e").replace("+", "")
    )


def duration(seconds: float) -> str:
    value, unit = (seconds * 1e3, "ms") if seconds < 1 else (seconds, "s")
    return f"{value:.{2 if value < 1 else 1 if value < 10 else 0}f} {unit}"


def listed(names: Iterable[object], most: int = 3) -> str:
    """`a, b and c`, or with more than `most`, `a, b and 5 more`."""
    shown = [str(name) for name in names]
    if len(shown) > most:
        shown[most - 1 :] = [f"{len(shown) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
