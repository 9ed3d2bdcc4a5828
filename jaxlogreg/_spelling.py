"""The message for a name that is not one of the valid ones."""

import difflib
from collections.abc import Iterable

_MOST_LISTED = 25


def unknown_name(kind: str, name: object, valid: Iterable[object]) -> str:
    """One line that names the nearest valid name or, when none is near, lists them."""
    names = [str(each) for each in valid]
    by_lower = {each.lower(): each for each in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.6)
    if nearest:
        return f"unknown {kind} {name!r}; did you mean {by_lower[nearest[0]]!r}?"
    more = ", ..." if len(names) > _MOST_LISTED else ""
    return f"unknown {kind} {name!r}; choose from {', '.join(names[:_MOST_LISTED])}{more}"
