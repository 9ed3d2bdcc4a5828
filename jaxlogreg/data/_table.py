"""A table's cells, parsed by pandas, and each column as numbers or as categories."""

import io
import re
from array import array
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from jaxlogreg.data import _numbers
from jaxlogreg.data._layout import Layout, Record, find_layout, records, single_blanks
from jaxlogreg.data._options import Options
from jaxlogreg.data._words import categories, counted, key, listed, quoted, tidy

_TOTALS = frozenset({"total", "totals", "grand total", "sum", "summe", "gesamt"})
_SEPARATOR_NAMES = {"\t": "tabs", " ": "blanks", ",": "commas", ";": "semicolons"}
# Before 3.1 pandas rounds by default, and reads 0.000000000000000001 as 0.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_MANY_NUMBERS = 10  # More distinct numbers than this are not the codes of categories.


@dataclass
class Table:
    """Columns are converted only on demand, so that a fault in an unused one stops nothing.

    Attributes:
        cells: numbers where pandas found only those, otherwise text. The index has line numbers.
        named: whether the file names its columns. Otherwise they are x1, x2, ...
        unnamed: the columns that the header leaves blank.
        decimal: the decimal mark, or None if nothing in the file shows it.
        missing: the user's own words for a missing value.
        not_missing: words that are categories although they usually mean a missing value.
    """

    cells: pd.DataFrame
    named: bool
    unnamed: Collection[str] = ()
    decimal: str | None = "."
    missing: Collection[str] = ()
    not_missing: Collection[str] = ()
    _words: dict[str, pd.Categorical] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return list(self.cells.columns)

    def place(self, row: Any) -> str:
        return f"{self.cells.index.name} {self.cells.index[row]}"

    def words(self, name: str) -> pd.Categorical:
        """The column as categories."""
        if name not in self._words:
            column = categories(self.cells[name].array)
            missing = (_numbers.MISSING - set(map(key, self.not_missing))) | self._own_missing
            gone = [each for each in column.categories if key(each) in missing]
            self._words[name] = column.remove_categories(gone) if gone else column
        return self._words[name]

    def values(self, name: str) -> Any:
        """The column as numbers if it mostly holds those, otherwise as categories."""
        if self.cells[name].dtype.kind in "iuf":
            return self.numbers(name)
        codes, cells = self._distinct(name)
        counts = np.bincount(codes[codes >= 0], minlength=len(cells))
        present = np.array([not self._is_missing(cell) for cell in cells], bool)
        # The commonest cells settle it, which spares parsing a million names.
        judged = np.flatnonzero(present)[np.argsort(-counts[present], kind="stable")[:1000]]
        numeric = np.array([_numbers.is_number(cells[i]) for i in judged], bool)
        most_cells = counts[judged[numeric]].sum() >= max(counts[judged].sum() / 2, 1)
        most_kinds = numeric.sum() > max(_MANY_NUMBERS, (~numeric).sum())
        return self.numbers(name) if most_cells or most_kinds else self.words(name)

    def numbers(self, name: str) -> np.ndarray:
        """The column as finite numbers, with NaN where a cell is missing."""
        column = self.cells[name]
        values = column.to_numpy(np.float64) if column.dtype.kind in "iuf" else self._parse(name)
        codes = [_numbers.parse(each, ".") for each in self._own_missing]
        if any(code is not None for code in codes):
            values = np.where(np.isin(values, [c for c in codes if c is not None]), np.nan, values)
        if np.isinf(values).any():
            raise ValueError(
                f"{self.place(np.isinf(values).argmax())}: column {quoted(name)} is infinite; "
                "correct it, or empty the cell to leave the row out"
            )
        return values

    @property
    def _own_missing(self) -> set[str]:
        return set(map(key, self.missing))

    def _is_missing(self, cell: str) -> bool:
        return _numbers.is_missing(cell) or (bool(self.missing) and key(cell) in self._own_missing)

    def _distinct(self, name: str) -> tuple[np.ndarray, list[str]]:
        codes, cells = pd.factorize(self.cells[name])
        return codes, [tidy(cell) for cell in cells.tolist()]

    def _parse(self, name: str) -> np.ndarray:
        codes, cells = self._distinct(name)
        present = {
            i: _numbers.split_unit(c) for i, c in enumerate(cells) if not self._is_missing(c)
        }
        units = Counter(unit for _, unit in present.values())
        usual_unit = max(units, key=units.__getitem__, default="")
        values = np.full(len(cells) + 1, np.nan)  # A missing cell's code is -1.
        for i, (bare, unit) in present.items():
            value = _numbers.parse(bare, self.decimal or ".")
            if value is None or unit != usual_unit:
                raise ValueError(self._stray(name, cells[i], np.argmax(codes == i)))
            if self.decimal is None and value != _numbers.parse(bare, ","):
                raise ValueError(
                    f"{self.place(np.argmax(codes == i))}: {quoted(cells[i])} in column "
                    f"{quoted(name)} may have a decimal mark or a thousands separator; "
                    "set --decimal . or --decimal ,"
                )
            values[i] = value
        return values[codes]

    def _stray(self, name: str, cell: str, row: Any) -> str:
        where = f"{self.place(row)}: {quoted(cell)} in column {quoted(name)}"
        if _numbers.is_number(cell):
            return (
                f"{where} differs in its unit or decimal mark from the file's other numbers "
                f"(read with {self.decimal or '.'!r}); correct it, or set --decimal"
            )
        return (
            f"{where} is not a number; correct it, or use --missing {quoted(cell)}, "
            f"--skip {self.cells.index[row]} or --categorical {quoted(name)}"
        )


def read_table(
    lines: list[str],
    options: Options,
    notes: list[str],
    known: Collection[str] | None = None,
    usual_decimal: str | None = None,
) -> Table:
    """Parse `lines`. `known` names and `usual_decimal` come from a training file."""
    skipped = set(options.skip)
    lines = [
        "" if number in skipped or line.startswith("```") or not line.strip(" ") else line
        for number, line in enumerate(lines, 1)
    ]
    layout = find_layout(lines, options.separator, options.header, known)
    title = [line for line in lines[: layout.above - (layout.names is not None)] if line]
    if title and options.header is None:
        notes.append(f"Skipped {counted(len(title), 'line')} above the table: {quoted(title[0])}.")
    body, numbers, most_cells = _body(lines, layout, notes)
    decimal = options.decimal or _sampled_decimal(layout, body)
    cells = _parse_cells(body, layout, most_cells, decimal)
    if len(cells) != len(numbers):
        raise ValueError("its quotes do not pair up; save it again as CSV")
    cells.index = pd.Index(numbers, name="line")
    cells.columns, unnamed = _column_names(layout, notes)
    if decimal is None:
        texts = (cells[name].dropna().unique() for name in cells if cells[name].dtype.kind == "O")
        found = _numbers.decimal_mark(str(cell) for text in texts for cell in text)
        decimal = found or usual_decimal or _customary_decimal(layout, cells)
    if decimal == "," and options.decimal is None:
        notes.append("Read numbers with a decimal comma.")
    named = layout.names is not None
    return Table(cells, named, unnamed, decimal, options.missing, options.not_missing)


def _body(lines: list[str], layout: Layout, notes: list[str]) -> tuple[bytes, np.ndarray, int]:
    """The text of the data rows, their line numbers, and the most cells in any.

    pandas would pad a short row in silence and cannot tell a row's line, so `csv` goes first.
    """
    kept: list[str] = []
    numbers = array("q")
    width = most_cells = layout.width
    n_kept = n_rows = 0  # Up to the last row that is not empty.
    last = None
    for row in records(islice(lines, layout.above, None), layout.separator, layout.above):
        cells = row.cells
        filled = bool(cells[0].strip() or "".join(cells).strip())
        if len(cells) != width:
            if not filled or cells[0].startswith("#"):
                continue
            if len(cells) < width or "".join(cells[width:]).strip():
                raise ValueError(_ragged(row, layout, lines))
            most_cells = max(most_cells, len(cells))
        elif cells[0].startswith("# ") or cells == layout.names:
            notes.append(f"Skipped line {row.first}, a comment or the header again.")
            continue
        kept += lines[row.first - 1 : row.last]
        numbers.append(row.first)
        if filled:
            last, n_kept, n_rows = row, len(kept), len(numbers)
    if last is not None and _is_totals(last, layout):
        notes.append(f"Skipped line {last.first}, a row of totals.")
        n_kept, n_rows = n_kept - (last.last - last.first + 1), n_rows - 1
    if n_rows == 0:
        raise ValueError("the file has no rows of data")
    del kept[n_kept:]
    text = "\n".join(map(single_blanks, kept) if layout.separator == " " else kept)
    return (text + "\n").encode(errors="replace"), np.asarray(numbers[:n_rows]), most_cells


def _ragged(row: Record, layout: Layout, lines: list[str]) -> str:
    if row.last > row.first and lines[row.first - 1].count('"') % 2:
        return f"line {row.first} opens a quote that is not closed"
    by = _SEPARATOR_NAMES.get(layout.separator, repr(layout.separator))
    if len(row.cells) > layout.width:
        cause = "quote a cell that holds the separator"
    elif any(islice(lines, row.last, None)):
        cause = "complete it"
    else:
        cause = "the file may be truncated; complete it"
    return (
        f"line {row.first} has {counted(len(row.cells), 'cell')} separated by {by}, not "
        f"{layout.width}; {cause}, or use --skip {row.first}, --header or --separator"
    )


def _is_totals(row: Record, layout: Layout) -> bool:
    j, word = next((j, key(cell)) for j, cell in enumerate(row.cells) if cell.strip())
    others = [each for each in layout.sample if each.first != row.first and j < len(each.cells)]
    is_category = any(key(each.cells[j]) == word for each in others)
    return word.rstrip(":") in _TOTALS and bool(others) and not is_category


def _sampled_decimal(layout: Layout, body: bytes) -> str | None:
    """The mark, if the first rows show it or it cannot matter to what pandas parses."""
    columns = zip(
        *(row.cells for row in layout.sample if len(row.cells) >= layout.width), strict=False
    )
    numeric = (
        c
        for c in islice(columns, 200)
        if sum(map(_numbers.is_number, c[:20])) * 2
        >= sum(not _numbers.is_missing(x) for x in c[:20])
    )
    mark = _numbers.decimal_mark(cell for column in numeric for cell in column)
    if mark is None and not re.search(rb'"' if layout.separator == "," else rb"\d[.,]\d", body):
        return "."
    return mark


def _customary_decimal(layout: Layout, cells: pd.DataFrame) -> str | None:
    """A point, where only 1.234 is in doubt and nothing else hints at thousands."""
    for name in cells:
        if cells[name].dtype.kind == "O":
            texts = [str(each) for each in cells[name].dropna().unique()]
            numbers = [each for each in texts if _numbers.is_number(each)]
            pointed = sum("." in each for each in numbers)
            hinted = layout.separator == ";" or (
                layout.separator == "\t" and pointed < len(numbers)
            )
            if any("," in each for each in numbers) or (pointed and hinted):
                return None
    return "."


def _parse_cells(body: bytes, layout: Layout, most_cells: int, decimal: str | None) -> pd.DataFrame:
    """While the decimal mark is in doubt, every cell stays text."""
    as_text = decimal is None and (layout.separator != "," or re.search(rb"\d\.\d", body))
    try:
        cells = pd.read_csv(
            io.BytesIO(body),
            sep=layout.separator,
            header=None,
            names=range(most_cells),
            index_col=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=[""],
            dtype=object if as_text or decimal == layout.separator else None,
            decimal="," if decimal == "," != layout.separator else ".",
            low_memory=False,
            engine="c",
            **_EXACT_FLOATS,
        )
    except pd.errors.ParserError:
        raise ValueError("a quote is not closed; the file may be truncated") from None
    return cells.iloc[:, : layout.width]


def _column_names(layout: Layout, notes: list[str]) -> tuple[list[str], list[str]]:
    """Distinct names for all columns, and those of them that the header left blank."""
    given = layout.names or [""] * layout.width
    names: dict[str, str] = {}
    taken, renamed = set(given), []
    for position, name in enumerate(given, 1):
        new = name
        if not name or name in names:
            new = f"{name}.{position}" if name else f"x{position}"
            while new in taken:
                new += "_"
            renamed += [quoted(new)] * bool(name)
        names[new] = name
    if renamed:
        notes.append(f"Columns that repeat a name are called {listed(renamed)}.")
    return list(names), [new for new, name in names.items() if layout.names and not name]
