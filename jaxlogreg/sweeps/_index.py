"""Which runs a sweep consists of, apart from their outcomes."""

from collections.abc import Container
from typing import Any, NamedTuple

from jaxlogreg.solvers import Result


class Entry(NamedTuple):
    """One run. `solver` is a place in `Index.solvers`, and `key` names the run's `Record`."""

    solver: int
    l2: float
    l1: float
    seed: int
    key: str


class Record(NamedTuple):
    """A finished computation: a result of NumPy values, its trace unpadded, and test scores."""

    result: Result
    scores: dict[str, float]


class Index(NamedTuple):
    """One problem's runs.

    Attributes:
        identity: the hashes and stopping settings that all of them share.
        solvers: each solver's columns of the table.
    """

    identity: dict[str, Any]
    solvers: list[dict[str, Any]]
    entries: list[Entry]

    def keeping(self, earlier: "Index", finished: Container[str]) -> "Index":
        """These runs, followed by the finished ones of `earlier` that are not among them."""
        present = {self._name(entry) for entry in self.entries}
        places = {self._name(entry)[:2]: entry.solver for entry in self.entries}
        solvers, entries = list(self.solvers), list(self.entries)
        for entry in earlier.entries:
            name = earlier._name(entry)
            if entry.key in finished and name not in present:
                if name[:2] not in places:
                    places[name[:2]] = len(solvers)
                    solvers.append(earlier.solvers[entry.solver])
                entries.append(entry._replace(solver=places[name[:2]]))
        return Index(self.identity, solvers, entries)

    def _name(self, entry: Entry) -> tuple[Any, ...]:
        """The solver's label and digest, then what else tells the run from others."""
        return self.solvers[entry.solver]["solver"], *entry.key.split(), entry.seed
