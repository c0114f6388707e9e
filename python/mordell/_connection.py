"""Connections to a warehouse."""

from __future__ import annotations

import atexit
import functools
import operator
import os
import weakref
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, SupportsIndex

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mordell import _display, _frames, _native
from mordell._errors import Error, InvalidStatementError, InvalidValueError
from mordell._parameters import as_text, literal
from mordell._result import Result

if TYPE_CHECKING:
    from typing_extensions import Self

# By Hasse's theorem |a_p| ≤ 2√p, so up to this bound every trace fits in 16 bits.
MAX_INT16_BOUND = 2**28 - 1

_open_connections: weakref.WeakSet[Connection] = weakref.WeakSet()


def connect(
    warehouse: str | os.PathLike[str] | None = None,
    *,
    read_only: bool = False,
    memory_limit: str | None = None,
    cluster: str | None = None,
    progress: bool | None = None,
) -> Connection:
    """Opens the warehouse in a folder or at `s3://BUCKET/PATH`, or by default the program's own.

    The options mean what the program's flags do. By default, long statements show their progress in
    a terminal or a notebook.
    """
    # Unless these are set, candle counts the processors anew for each matrix product, and starts
    # threads beside mordell's. The first value is the one that rayon would choose anyway.
    os.environ.setdefault("RAYON_NUM_THREADS", str(_native.threads()))
    os.environ.setdefault("CANDLE_NUM_THREADS", "1")
    location = os.environ.get("MORDELL_WAREHOUSE") if warehouse is None else _path(warehouse)
    cache = os.environ.get("MORDELL_TABLE_CACHE")
    native = _native.Connection(location or None, read_only, memory_limit, cache, cluster)
    return Connection(native, _display.has_audience() if progress is None else progress)


def aplist(curves: Iterable[Any], bound: SupportsIndex) -> NDArray[np.int16]:
    """Returns a matrix with a row for each curve, and its a_p for each prime p ≤ `bound`.

    Labels are looked up in the default warehouse.
    """
    return _default_connection().aplist(curves, bound)


class Connection:
    """A session on a warehouse, as `connect` returns it. Several threads may share it."""

    def __init__(self, native: _native.Connection, shows_progress: bool) -> None:
        self._native: _native.Connection | None = native
        self._shows_progress = shows_progress
        self._tasks: weakref.WeakSet[_native.Task] = weakref.WeakSet()
        _open_connections.add(self)

    def sql(self, sql: str, parameters: Sequence[Any] = ()) -> Result:
        """Runs a statement, with the parameters in place of `$1`, `$2` and so on.

        Without parameters, `sql` may be several statements. The result is that of the last.
        """
        if isinstance(parameters, str) or not isinstance(parameters, Sequence):
            raise TypeError("the parameters must be in a list or a tuple")
        *earlier, last = _native.statements(sql) or [sql]
        if earlier and parameters:
            raise InvalidStatementError("only a single statement can have parameters")
        for statement in earlier:
            for _ in self.sql(statement):
                pass
        return self._result(self._open().start(last, list(map(literal, parameters)), None))

    def register(self, name: str, frame: Any) -> None:
        """Stores the rows of a data frame as a temporary table, in place of any with that name.

        `frame` may be of pandas or polars, a dictionary of columns, or anything that has
        `__arrow_c_stream__`. Later changes to it do not reach the table.
        """
        quoted = '"' + name.replace('"', '""') + '"'
        sql = f"CREATE OR REPLACE TEMP TABLE {quoted} AS SELECT * FROM given.rows"
        self._result(self._open().start(sql, [], _frames.reader(frame)))

    def aplist(self, curves: Iterable[Any], bound: SupportsIndex) -> NDArray[np.int16]:
        """Returns a matrix with a row for each curve, and its a_p for each prime p ≤ `bound`."""
        bound = operator.index(bound)
        if bound > MAX_INT16_BOUND:
            raise InvalidValueError("from 2^28 on, a_p may not fit in int16; use aplist in SQL")
        if isinstance(curves, str):
            raise TypeError("aplist takes a list of curves; put a single curve in brackets")
        texts = pa.array([as_text(curve) for curve in curves], pa.string())
        rows = pa.table({"place": pa.array(np.arange(len(texts))), "curve": texts}).to_reader()
        [(width,)] = self.sql("SELECT count(*) FROM primes($1)", [bound]).fetchall()
        traces = np.empty((len(texts), width), np.int16)
        sql = f"SELECT place, aplist(curve, {bound}) FROM given.rows"
        for batch in self._result(self._open().start(sql, [], rows)):
            places, lists = batch.columns
            assert isinstance(lists, pa.ListArray)
            traces[places.to_numpy()] = lists.flatten().to_numpy().reshape(len(batch), width)
        return traces

    def load_lmfdb(
        self,
        source: str | os.PathLike[str] | None = None,
        *,
        max_conductor: SupportsIndex | None = None,
    ) -> None:
        """Loads the table `lmfdb`, as `mordell load lmfdb` does."""
        self._result(self._open().load_lmfdb(_path(source), max_conductor))

    def load_balakrishnan(
        self,
        source: str | os.PathLike[str] | None = None,
        *,
        max_conductor: SupportsIndex = 10**9,
        max_height: SupportsIndex | None = None,
    ) -> None:
        """Loads the table `balakrishnan`, as `mordell load balakrishnan` does."""
        self._result(self._open().load_balakrishnan(_path(source), max_conductor, max_height))

    def close(self) -> None:
        """Stops the statements that are still running, and drops the temporary tables."""
        for task in list(self._tasks):
            task.cancel()
        self._native = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self) -> _native.Connection:
        if self._native is None:
            raise Error("the connection is closed")
        return self._native

    def _result(self, task: _native.Task) -> Result:
        self._tasks.add(task)
        return Result(task, self._shows_progress)


def _path(path: str | os.PathLike[str] | None) -> str | None:
    return None if path is None else os.path.expanduser(path)


@functools.cache
def _default_connection() -> Connection:
    return connect()


@atexit.register
def _close_all() -> None:
    for connection in list(_open_connections):
        connection.close()
