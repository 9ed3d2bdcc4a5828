"""The training and test rows that `fit`'s arguments ask for."""

from pathlib import Path
from typing import Any

from jaxlogreg import data
from jaxlogreg.data._builtin import BUILTIN

# These describe how a file is written, so they hold for the test file too. Line numbers do not.
_FOR_BOTH_FILES = ("unseen", "separator", "decimal", "encoding", "format")


def load_data(
    path: str,
    test: str | None,
    test_labels: str | None,
    test_fraction: float | None,
    seed: int,
    options: dict[str, Any],
) -> tuple[data.Dataset, data.Dataset | None]:
    if test is not None and test_fraction is not None:
        raise ValueError("give --test or --test-fraction, not both")
    if (test_labels is not None) != (test is not None and options["labels"] is not None):
        raise ValueError("--test-labels is needed with --test and --labels, and only with both")
    if path in BUILTIN and not Path(path).is_file():
        return _builtin(path, test, test_fraction, seed, options)
    if test_fraction is not None:
        return data.read_split(path, test_fraction=test_fraction, seed=seed, **options)
    train = data.read(path, **options)
    if test is None:
        return train, None
    shared = {name: options[name] for name in _FOR_BOTH_FILES}
    header = 0 if options["header"] == 0 else None
    return train, data.read(test, like=train.encoder, labels=test_labels, header=header, **shared)


def _builtin(
    name: str, test: str | None, test_fraction: float | None, seed: int, options: dict[str, Any]
) -> tuple[data.Dataset, data.Dataset | None]:
    for option, value in (options | {"test": test}).items():
        if value is not False and value not in (None, (), []) and option != "standardize":
            raise ValueError(f"--{option.replace('_', '-')} is for files, not the built-in {name}")
    whole = data.builtin(name)
    train, held_out = (
        (whole, None) if test_fraction is None else data.split(whole, test_fraction, seed)
    )
    return data.standardize(train, held_out) if options["standardize"] else (train, held_out)
