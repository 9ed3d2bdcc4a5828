"""How a text table is laid out, judged from its first lines: separator, title and header."""

import csv
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from jaxlogreg.data._numbers import is_missing, is_number
from jaxlogreg.data._words import key, listed, quoted, tidy

ONE_COLUMN = "\x1f"  # A separator that no text holds.
_SEPARATORS = ("\t", ";", "|", ",", " ")  # In a tie the earlier wins.
_SAMPLE_LINES = 300
_SAMPLE_CELLS = 20_000
_LONGEST_TITLE = 40  # Lines that are sampled however wide the table is.
_JUDGED_COLUMNS = 200


class Record(NamedTuple):
    """A row of cells, from line `first` to line `last`: a quoted cell may hold line breaks."""

    first: int
    last: int
    cells: list[str]


@dataclass(frozen=True)
class Layout:
    """`names` is None without a header. Data starts after line `above`, and with `sample`."""

    separator: str
    names: list[str] | None
    width: int
    above: int
    sample: list[Record]


def records(lines: Iterable[str], separator: str, start: int = 0) -> Iterator[Record]:
    """The rows that are not blank, in `lines` that follow line `start` of the file."""
    if separator == " ":
        lines = map(single_blanks, lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    done = start
    try:
        for cells in reader:
            first, done = done + 1, start + reader.line_num
            if cells:
                yield Record(first, done, cells)
    except csv.Error:
        raise ValueError(f"line {done + 1} opens a quote that is not closed") from None


def single_blanks(line: str) -> str:
    return line.replace("\t", " ").strip()


def find_layout(
    lines: list[str], separator: str | None, header: int | None, known: Collection[str] | None
) -> Layout:
    """`known` has the column names of the training file, if these lines are to match one."""
    start = (header or 1) - 1
    if start >= len(lines) or (header and not lines[start]):
        raise ValueError(f"--header is {header}, but that line is empty")
    head = _head(lines, start)
    separator = separator or _find_separator(head)
    sample = [each for each in records(head, separator, start) if any(map(str.strip, each.cells))]
    if not sample:
        raise ValueError("the file has no rows of data")
    if header is None:
        at, first_row = _find_header(sample, known)
    else:
        at, first_row = (0, 1) if header else (None, 0)
    body = sample[first_row:]
    if not body:
        raise ValueError("the file has a header but no rows of data")
    width = _commonest_width(body)
    while width > 1 and not any("".join(row.cells[width - 1 : width]).strip() for row in body):
        width -= 1
    if at is None:
        return Layout(separator, None, width, body[0].first - 1 if first_row else 0, body)
    names = _names(sample[at].cells, width, body, separator)
    return Layout(separator, names, len(names), sample[at].last, body)


def _head(lines: list[str], start: int) -> list[str]:
    head, n_characters = [], 0
    for line in islice(lines, start, None):
        head.append(line)
        n_characters += len(line)
        enough = len(head) >= _SAMPLE_LINES or n_characters > 5 * _SAMPLE_CELLS
        if enough and len(head) >= _LONGEST_TITLE and n_characters:
            break
    return head


def _commonest_width(rows: list[Record]) -> int:
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width))


def _find_separator(head: list[str]) -> str:
    """The one that gives rows of equal length and, above all among those, cells of numbers."""
    head = [line for line in head if line and not line.startswith("#")] or head
    scores = {}
    for separator in (*_SEPARATORS, ONE_COLUMN):
        try:
            rows = list(records(head, separator))
        except ValueError:
            continue
        if not rows:
            continue
        width = _commonest_width(rows)
        if separator == ONE_COLUMN:
            possible = all(is_number(row.cells[0]) for row in rows[1:]) and len(rows) > 1
        else:
            possible = width > 1
        if possible:
            cells = [cell for row in rows[-20:] for cell in row.cells[:50] if cell.strip()]
            regular = sum(len(row.cells) == width for row in rows) / len(rows)
            numeric = sum(map(is_number, cells)) / max(len(cells), 1)
            # Any text splits at blanks, so they must do clearly better than a real separator.
            handicap = {" ": 0.1, ONE_COLUMN: 0.05}.get(separator, 0)
            scores[separator] = round(regular + numeric - handicap, 9)
    if "\t" in scores and " " in scores and _aligned_by_tabs(head):
        del scores["\t"]
    return max(scores, key=scores.__getitem__, default=ONE_COLUMN)


def _aligned_by_tabs(head: list[str]) -> bool:
    by_tabs = {len(line.rstrip("\t").split("\t")) for line in head}
    by_blanks = {len(line.split()) for line in head}
    return len(by_blanks) == 1 and len(by_tabs) > 1 and len({x.count("\t") for x in head}) > 1


def _find_header(sample: list[Record], known: Collection[str] | None) -> tuple[int | None, int]:
    """The places in `sample` of the header, if there is one, and of the first row of data."""
    if known:
        wanted = {key(name) for name in islice(known, _JUDGED_COLUMNS) if not is_number(name)}
        hits = [len(wanted & set(map(key, row.cells))) for row in sample[:_LONGEST_TITLE]]
        if max(hits) > len(wanted) / 2:
            return hits.index(max(hits)), hits.index(max(hits)) + 1
    lower = sample[len(sample) // 2 :]
    width = _commonest_width(lower)
    numeric = [j for j in range(min(width, _JUDGED_COLUMNS)) if _holds_numbers(lower, j)]
    numeric += [width - 1] * (width > _JUDGED_COLUMNS and _holds_numbers(lower, width - 1))
    filled = min(_n_filled(row) for row in lower)
    first_row = next(
        (i for i, row in enumerate(sample) if _looks_like_data(row, numeric, filled, width)), 1
    )
    at = _fullest(sample[:first_row], width) if first_row else None
    if at is not None:
        _require_names(sample[at], numeric)
        return at, at + 1
    if _names_like_data(sample[first_row:], numeric, known):
        return first_row, first_row + 1
    return None, first_row


def _holds_numbers(rows: list[Record], j: int) -> bool:
    cells = [row.cells[j] for row in rows[-30:] if j < len(row.cells)]
    cells = [cell for cell in cells if not is_missing(cell)]
    return sum(map(is_number, cells)) > len(cells) / 2


def _n_filled(row: Record) -> int:
    return sum(bool(cell.strip()) for cell in row.cells)


def _looks_like_data(row: Record, numeric: list[int], filled: int, width: int) -> bool:
    if _is_comment(row) or len(row.cells) <= max(numeric, default=width - 2):
        return False
    cells = [row.cells[j] for j in numeric if not is_missing(row.cells[j])]
    if not cells:
        return _n_filled(row) >= min(filled, 2) and (bool(numeric) or _n_filled(row) > width / 2)
    return all(map(is_number, cells))


def _is_comment(row: Record) -> bool:
    return row.cells[0] == "#" or row.cells[0].startswith("# ")


def _fullest(above: list[Record], width: int) -> int | None:
    """Of the rows above the data, the one that names most columns; after a gap, the later."""
    best, most = None, max(width / 2, min(width - 0.5, 1))
    for i, row in enumerate(above):
        cells = _uncommented(row.cells)
        n_names = len({cell.strip() for cell in cells} - {""})
        if _is_comment(row) and (len(cells) != width or i < len(above) - 1):
            continue
        if _n_filled(row) > width + 1 and i < len(above) - 1:
            continue  # A sentence, split at its blanks or commas.
        after_gap = i > 0 and row.first > above[i - 1].last + 1
        if min(n_names, width) > most or (
            min(n_names, width) == most and best is not None and after_gap
        ):
            best, most = i, min(n_names, width)
    if best is None and _n_filled(above[-1]) > 1 and len(above[-1].cells) == width:
        return None if _is_comment(above[-1]) else len(above) - 1
    return best


def _uncommented(cells: list[str]) -> list[str]:
    """NumPy's `savetxt` writes the header as a comment."""
    if cells[0] == "#" and len(cells) > 1:
        return cells[1:]
    return [cells[0].removeprefix("# "), *cells[1:]]


def _require_names(row: Record, numeric: list[int]) -> None:
    """Refuse a header that may be a row of data with a stray word."""
    cells = [row.cells[j] for j in numeric if j < len(row.cells)]
    numbers = [cell for cell in cells if is_number(cell)]
    if len(numbers) >= max(len(cells) / 2, 1) and not _could_be_names(numbers):
        raise _header_doubt(row)


def _could_be_names(numbers: list[str]) -> bool:
    """Numbers that name columns, such as years or wavelengths, come in order."""
    try:
        values = [float(each) for each in numbers]
    except ValueError:
        return False
    ordered = sorted(set(values))
    return values == ordered or (len(values) > 3 and values == ordered[::-1])


def _header_doubt(row: Record) -> ValueError:
    return ValueError(
        f"line {row.first} ({listed(map(quoted, row.cells))}) may be column names or data; "
        f"set --header {row.first} for names, or --header 0"
    )


def _names_like_data(rows: list[Record], numeric: list[int], known: Collection[str] | None) -> bool:
    """Whether the first row is a header, although it has numbers wherever the others do."""
    if len(rows) < 2:
        return not numeric and bool(known)
    first, rest = rows[0].cells, rows[1:]
    counting = [cell for cell in first if cell.strip()]
    if len(counting) > 2 and counting == [str(j) for j in range(len(counting))]:
        # These are the names that pandas gives to columns that have none.
        if len(counting) > 4 or any("." in cell for row in rest for cell in row.cells):
            return True
        raise _header_doubt(rows[0])
    words = [j for j in range(min(len(first), _JUDGED_COLUMNS)) if j not in numeric]
    below = {j: {key(row.cells[j]) for row in rest if j < len(row.cells)} for j in words}
    new = [j for j in words if key(first[j]) not in below[j] and not is_missing(first[j])]
    if not numeric:
        return len(new) > len(words) / 2 and (known is None or bool(known))
    two_valued = len(rest) >= 10 and any(len(below[j]) == 2 for j in new)
    if two_valued and len(new) == len(words) and _could_be_names([first[j] for j in numeric]):
        raise _header_doubt(rows[0])
    return False


def _names(cells: list[str], width: int, body: list[Record], separator: str) -> list[str]:
    """The header's names, one for each column; empty where a column has none."""
    if separator == " " or cells[0] != "#":
        cells = _uncommented(cells)
    names = [tidy(cell) for cell in cells]
    while len(names) > width and not names[-1]:
        names.pop()
    # R's `write.table` puts no name above the row names.
    if len(names) == width - 1 == _commonest_width(body) - 1 and separator in " \t":
        firsts = [row.cells[0] for row in body]
        if len(set(firsts)) == len(firsts):
            return ["", *names]
    return names
