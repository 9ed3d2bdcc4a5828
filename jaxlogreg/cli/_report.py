"""`jaxlogreg report`: a sweep's answer in the terminal, and its page and figures as files."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    import pandas as pd
    from rich.table import Table

    from jaxlogreg.report._findings import Findings

_MOST_CASES = 24
_PAGE_ONLY = ["range", "other runs"]  # Left out so that the table fits 80 columns.


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def report(folder: Path) -> None:
    """Draw the report of the sweep in DIR again.

    It needs only the folder, not the data. That may come from `jaxlogreg sweep`, from
    `sweep(out=...)` or `Runs.save` in Python, or from a sweep that has not finished.
    """
    publish(open_sweep(folder))


def open_sweep(folder: Path) -> "Findings":
    """Load a folder, with each warning as one line on standard error."""
    from jaxlogreg.report._findings import Findings
    from jaxlogreg.sweeps import load_runs

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        runs = load_runs(folder)
    findings = Findings(runs, folder)
    for warning in caught:
        click.echo(f"warning: {warning.message}", err=True)
    return findings


def publish(findings: "Findings") -> None:
    """Write the files, then print the ranking and the answer."""
    from rich.console import Console

    from jaxlogreg.report._answer import answer
    from jaxlogreg.report._method import absences
    from jaxlogreg.report._ranking import CASE
    from jaxlogreg.report._sweep_page import write_report
    from jaxlogreg.report._tables import ranked_table, winners_table

    page = write_report(findings)
    console = Console(markup=False, highlight=False, emoji=False)
    for case in findings.cases:
        console.print(f"\n{case.title}: each solver's best setting", style="bold")
        table = ranked_table(findings, case, case.leaders)
        table = table.drop(columns=_PAGE_ONLY, errors="ignore")
        console.print(_terminal_table(table.rename(columns={"iterations": "iters"})))
    if len(findings.ranking.drop_duplicates(CASE)) > 1:
        winners = winners_table(findings)
        more = f", the first {_MOST_CASES}" if len(winners) > _MOST_CASES else ""
        console.print(f"\nAll {len(winners):,} cases{more}", style="bold")
        console.print(_terminal_table(winners.head(_MOST_CASES)))
    first, *rest = answer(findings)
    console.print(f"\n{first}", style="bold", soft_wrap=not console.is_terminal)
    for sentence in [*rest, *absences(findings)]:
        console.print(sentence, soft_wrap=not console.is_terminal)
    console.print(f"\nReport: {page}", soft_wrap=True)


def _terminal_table(frame: "pd.DataFrame") -> "Table":
    from rich import box
    from rich.table import Table

    from jaxlogreg.report._page import is_numeric

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for name in frame:
        numeric = is_numeric(list(frame[name]))
        justify = "right" if numeric else "left"
        table.add_column(name, justify=justify, no_wrap=numeric, overflow="fold")  # type: ignore[arg-type]
    for row in frame.itertuples(index=False):
        table.add_row(*row)
    return table
