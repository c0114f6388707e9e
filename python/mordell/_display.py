"""Shows the first rows of a result as text or HTML, and the progress of a statement."""

from __future__ import annotations

import html
import sys
import time
from typing import TYPE_CHECKING, Any

import pyarrow as pa
from tqdm import tqdm

from mordell._columns import python_values
from mordell._numbers import is_rational, rational_text

if TYPE_CHECKING:
    from typing import NoReturn

SHOWN_ROWS = 20
CELL_WIDTH = 80

# A progress bar appears once a statement has run for this many seconds.
BAR_DELAY = 0.7


def text_table(table: pa.Table, is_whole: bool) -> str:
    lines = cells(table)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    header, *rows = (" | ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
    rule = "-+-".join("-" * width for width in widths)
    return "\n".join([header, rule, *rows, row_count(table, is_whole)])


def html_table(table: pa.Table, is_whole: bool) -> str:
    def row(tag: str, texts: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"

    header, *rows = cells(table)
    body = "".join(row("td", texts) for texts in rows)
    # These classes keep Jupyter from reading dollar signs as the marks of a formula.
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><thead>{row("th", header)}</thead>'
        f"<tbody>{body}</tbody></table><p>{row_count(table, is_whole)}</p>"
    )


def cells(table: pa.Table) -> list[list[str]]:
    """Returns the names of the columns, and then the cells of each row that is shown."""
    lines = [list(map(cell, table.column_names))]
    for batch in table.slice(0, SHOWN_ROWS).to_batches():
        rows = zip(*map(python_values, batch.columns), strict=True)
        lines += (list(map(cell, row)) for row in rows)
    return lines


def cell(value: Any) -> str:
    text = full_text(value)
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:CELL_WIDTH])
    return shown + ("…" if len(text) > CELL_WIDTH else "")


def full_text(value: Any) -> str:
    if isinstance(value, list):
        return "[" + ", ".join(map(full_text, value[:CELL_WIDTH])) + "]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {full_text(it)}" for key, it in value.items()) + "}"
    return "NULL" if value is None else rational_text(value) if is_rational(value) else str(value)


def row_count(table: pa.Table, is_whole: bool) -> str:
    count = f"{'' if is_whole else 'at least '}{len(table):,} row{'' if len(table) == 1 else 's'}"
    return f"({count}, the first {SHOWN_ROWS} shown)" if len(table) > SHOWN_ROWS else f"({count})"


def has_audience() -> bool:
    """Says whether standard error is a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class ProgressBar:
    """A bar on standard error for the present stage of a statement."""

    def __init__(self) -> None:
        self.started = time.monotonic()
        self.label = ""
        self.bar: tqdm[NoReturn] | None = None

    def show(self, label: str, fraction: float) -> None:
        if time.monotonic() - self.started < BAR_DELAY:
            return
        if self.bar is None or label != self.label or fraction < self.bar.n:
            self.close()
            layout = "{desc} [{bar:30}] {percentage:.0f}% {remaining} left"
            self.bar = tqdm(desc=label, total=1, initial=fraction, bar_format=layout, leave=False)
            self.label = label
        self.bar.update(fraction - self.bar.n)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
            self.bar = None
