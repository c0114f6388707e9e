"""Turns a user's data frame into a stream of Arrow batches in the engine's types."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from mordell._numbers import EXACT, is_rational, rational_text
from mordell._parameters import as_text, is_point


def reader(frame: Any) -> pa.RecordBatchReader:
    """Returns the rows of a data frame, a dictionary of columns, or any Arrow stream."""
    pandas = sys.modules.get("pandas")
    polars = sys.modules.get("polars")
    if pandas and isinstance(frame, pandas.DataFrame):
        named = [name for name in frame.index.names if name is not None]
        frame = table((frame.reset_index(named) if named else frame).items())
    elif polars and isinstance(frame, polars.DataFrame):
        frame = table(
            (it.name, it.to_list() if it.dtype == polars.Object else it.to_arrow()) for it in frame
        )
    elif isinstance(frame, Mapping):
        frame = table(frame.items())
    if not hasattr(frame, "__arrow_c_stream__"):
        raise TypeError(
            "expected a data frame, a dictionary of columns or an object with __arrow_c_stream__, "
            f"found {type(frame).__name__}"
        )
    rows = pa.RecordBatchReader.from_stream(frame)
    return rows.cast(pa.schema([it.with_type(engine_type(it.type)) for it in rows.schema]))


def table(columns: Iterable[tuple[object, Any]]) -> pa.Table:
    names, arrays = [], []
    for name, values in columns:
        try:
            arrays.append(column(values))
        except (TypeError, ValueError, OverflowError) as error:
            raise TypeError(f"the column {name}: {error}") from None
        names.append(str(name))
    return pa.Table.from_arrays(arrays, names)


def column(values: Any) -> Any:
    """Converts one column. Arrow itself knows neither long integers, fractions nor Sage."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(values, np.ndarray) and values.ndim == 2:
        values = list(values)
    if getattr(values, "dtype", object) != np.dtype(object):
        return pa.array(values)
    # pandas has several values that mean NULL, which only it can recognise.
    if hasattr(values, "notna"):
        values = values.where(values.notna(), None)
    values = list(values)
    present = [value for value in values if value is not None]
    if present and all(map(is_rational, present)):
        digits = [None if value is None else rational_text(value) for value in values]
        try:
            return pa.array(digits).cast(pa.int64())
        except pa.ArrowInvalid:
            return pa.array(digits, EXACT)
    if any(map(needs_text, present)):
        return pa.array([None if value is None else as_text(value) for value in values])
    return pa.array(values)


def needs_text(value: Any) -> bool:
    """Says whether a value is a curve, a point or a list that no Arrow type holds exactly."""
    if isinstance(value, list | tuple):
        return any(map(needs_text, value))
    if is_rational(value):
        return not (isinstance(value, int | np.integer) and abs(int(value)) < 2**63)
    return hasattr(value, "a_invariants") or is_point(value)


def engine_type(given: pa.DataType) -> pa.DataType:
    """Returns the type in which the engine holds such values. Its `large_string` is a number."""
    if given == EXACT:
        return pa.large_string()
    if isinstance(given, pa.BaseExtensionType):
        return engine_type(given.storage_type)
    if isinstance(given, pa.DictionaryType):
        return engine_type(given.value_type)
    if isinstance(given, pa.ListType | pa.LargeListType | pa.FixedSizeListType):
        return pa.list_(engine_type(given.value_type))
    if isinstance(given, pa.StructType):
        return pa.struct([field.with_type(engine_type(field.type)) for field in given])
    if isinstance(given, pa.MapType):
        return pa.map_(engine_type(given.key_type), engine_type(given.item_type))
    if given in (pa.large_string(), pa.string_view(), pa.null()):
        return pa.string()
    if given in (pa.large_binary(), pa.binary_view()):
        return pa.binary()
    return given
