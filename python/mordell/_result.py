"""The result of a statement, whose rows are computed as they are read."""

from __future__ import annotations

import operator
import sys
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pyarrow as pa
from numpy.typing import NDArray

from mordell import _columns, _display, _native
from mordell._errors import CancelledError, Error, ResultWarning

if TYPE_CHECKING:
    import pandas
    import polars

# A statement runs at once until it ends or has given more rows than this. So a query that writes,
# such as `train`, takes effect whether or not its few rows are read.
EAGER_ROWS = 1000


class Result:
    """The rows of a statement.

    `fetchall` and the `to_…` methods keep all the rows, and may be called in any order. Iteration
    keeps none of a long result, which can therefore be read only once in that way.
    """

    rowcount: int
    """The number of rows that an INSERT, UPDATE, DELETE or COPY has changed. Otherwise it is −1."""

    def __init__(self, task: _native.Task, shows_progress: bool) -> None:
        self.rowcount = -1
        self._task = task
        self._bar = _display.ProgressBar() if shows_progress else None
        self._schema = pa.schema([])
        self._batches: list[pa.RecordBatch] = []
        self._has_ended = False
        # Once rows are lost, this error keeps the rest from being taken for the whole.
        self._failure: Error | None = None
        self._read(EAGER_ROWS)
        picture = task.picture()
        self._picture = {picture.suffix.lower(): picture.read_bytes()} if picture else {}

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return self._schema.names

    def fetchall(self) -> list[tuple[Any, ...]]:
        """Returns the rows as tuples. An exact number is an `int` or a `Fraction`."""
        return [row for batch in self.to_arrow().to_batches() for row in _rows(batch)]

    def to_arrow(self) -> pa.Table:
        """Returns the rows without copying them. Exact numbers have an extension type."""
        self._read(sys.maxsize)
        return self._table()

    def to_pandas(self) -> pandas.DataFrame:
        """Returns the rows as a data frame of pandas."""
        import pandas

        columns = dict(enumerate(map(_columns.to_pandas, self.to_arrow().columns)))
        return pandas.DataFrame(columns, copy=False).set_axis(self.columns, axis="columns")

    def to_polars(self) -> polars.DataFrame:
        """Returns the rows as a data frame of polars."""
        import polars

        columns = map(_columns.to_polars, self.columns, self.to_arrow().columns)
        return polars.DataFrame(list(columns))

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        """Yields the rows as Arrow batches, in bounded memory."""
        self._check()
        batches = list(self._batches)
        if self._has_ended:
            yield from batches
            return
        self._failure = Error("the rows of this result were iterated over; run the query again")
        self._batches.clear()
        try:
            while batches:
                yield batches.pop(0)
            while (batch := self._next_batch()) is not None:
                yield batch
        finally:
            self._task.cancel()

    def numpy_batches(self, size: int) -> Iterator[dict[str, NDArray[Any]]]:
        """Yields `size` rows at a time, as a NumPy array for each column, in bounded memory.

        A column of lists, such as those of `aplist`, becomes a matrix. The last batch may be shorter.
        """
        size = operator.index(size)
        if size < 1:
            raise ValueError(f"the size of a batch must be positive, found {size}")
        rest = pa.Table.from_batches([], self._schema)
        for batch in self:
            rest = pa.Table.from_batches([*rest.to_batches(), batch], self._schema)
            while len(rest) >= size:
                yield _arrays(rest.slice(0, size))
                rest = rest.slice(size)
        if len(rest):
            yield _arrays(rest)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        table: Any = self.to_arrow()
        return table.__arrow_c_stream__(requested_schema)

    def __repr__(self) -> str:
        if self._failure:
            return f"<mordell.Result: {self._failure}>"
        if not self.columns:
            return "done" if self.rowcount < 0 else f"done, on {self.rowcount:,} row(s)"
        return _display.text_table(self._table(), self._has_ended)

    def _repr_mimebundle_(self, **_: object) -> dict[str, str | bytes]:
        """Gives a notebook the chart that the statement has drawn, or else its first rows."""
        if ".svg" in self._picture:
            return {"image/svg+xml": self._picture[".svg"].decode()}
        if ".png" in self._picture:
            return {"image/png": self._picture[".png"]}
        if self.columns and not self._failure:
            return {"text/html": _display.html_table(self._table(), self._has_ended)}
        return {}

    def _table(self) -> pa.Table:
        return pa.Table.from_batches(self._batches, self._schema)

    def _check(self) -> None:
        if self._failure:
            raise self._failure

    def _read(self, rows: int) -> None:
        """Keeps batches until the statement ends, or until more than `rows` have been read."""
        self._check()
        try:
            while rows >= 0 and (batch := self._next_batch()) is not None:
                self._batches.append(batch)
                rows -= len(batch)
        except BaseException as error:
            interrupted = CancelledError("the statement was interrupted")
            self._failure = error if isinstance(error, Error) else interrupted
            self._task.cancel()
            raise

    def _next_batch(self) -> pa.RecordBatch | None:
        """Waits for a batch, or returns None at the end. Ctrl-C is noticed between the events."""
        try:
            while not self._has_ended:
                event = self._task.next()
                if isinstance(event, pa.RecordBatch):
                    return event.cast(self._schema)
                if isinstance(event, pa.Schema):
                    fields = ((it.name, _columns.marked_type(it.type)) for it in event)
                    self._schema = pa.schema(list(fields))
                elif event is not None:
                    self.rowcount = event
                    self._has_ended = True
                elif self._bar and (progress := self._task.progress()):
                    self._bar.show(*progress)
            return None
        finally:
            if self._bar:
                self._bar.close()
            for warning in self._task.take_warnings():
                warnings.warn(warning, ResultWarning, stacklevel=_levels_to_user())


def _rows(batch: pa.RecordBatch) -> Iterator[tuple[Any, ...]]:
    return zip(*map(_columns.python_values, batch.columns), strict=True)


def _arrays(table: pa.Table) -> dict[str, NDArray[Any]]:
    names = table.column_names
    return dict(zip(names, map(_columns.to_numpy, names, table.columns), strict=True))


def _levels_to_user() -> int:
    """Returns the `stacklevel` at which the caller's warning points to the user's own line."""
    level = 1
    while sys._getframe(level).f_globals.get("__package__") == __package__:
        level += 1
    return level
