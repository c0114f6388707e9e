"""Converts the columns of a result for Python, NumPy, pandas and polars, without losing a digit."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mordell._numbers import EXACT, read_all_exact

if TYPE_CHECKING:
    import pandas
    import polars


def marked_type(given: pa.DataType) -> pa.DataType:
    """Marks the engine's exact numbers, which other programs would take for text."""
    if isinstance(given, pa.ListType | pa.LargeListType | pa.FixedSizeListType):
        element = marked_type(given.value_type)
        return given if element == given.value_type else pa.list_(element)
    if isinstance(given, pa.StructType):
        return pa.struct([field.with_type(marked_type(field.type)) for field in given])
    return EXACT if given == pa.large_string() else given


def is_whole_decimal(given: pa.DataType) -> bool:
    return isinstance(given, pa.Decimal128Type | pa.Decimal256Type) and given.scale == 0


def holds(given: pa.DataType, test: Callable[[pa.DataType], bool]) -> bool:
    """Says whether a type, or one inside it, passes a test."""
    return test(given) or any(holds(given.field(i).type, test) for i in range(given.num_fields))


def python_values(array: Any) -> list[Any]:
    """Returns the values of an array, with `int` and `Fraction` for the exact ones."""
    if array.type == EXACT or is_whole_decimal(array.type):
        storage = array.storage if array.type == EXACT else array
        try:
            return list(storage.cast(pa.int64()).to_pylist())
        except pa.ArrowInvalid:
            return read_all_exact(storage.cast(pa.large_string()).to_numpy(zero_copy_only=False).tolist())
    if pa.types.is_timestamp(array.type):
        array = array.cast(pa.timestamp("us", array.type.tz), safe=False)
    elif pa.types.is_list(array.type):
        elements = iter(python_values(array.flatten()))
        lengths = array.value_lengths().to_pylist()
        return [None if n is None else [next(elements) for _ in range(n)] for n in lengths]
    elif pa.types.is_struct(array.type):
        names = [field.name for field in array.type]
        rows = zip(*map(python_values, array.flatten()), strict=True)
        return [
            dict(zip(names, row, strict=True)) if is_valid else None
            for row, is_valid in zip(rows, array.is_valid().to_pylist(), strict=True)
        ]
    return list(array.to_pylist())


def objects(column: Any) -> NDArray[Any]:
    values = [value for chunk in column.chunks for value in python_values(chunk)]
    return np.fromiter(values, dtype=object, count=len(values))


def narrowed(column: Any) -> Any:
    """Returns whole decimals, such as conductors, as 64-bit integers if they all fit."""
    try:
        return column.cast(pa.int64()) if is_whole_decimal(column.type) else column
    except pa.ArrowInvalid:
        return column


def is_exact(given: pa.DataType) -> bool:
    return given == EXACT or is_whole_decimal(given)


def to_pandas(column: Any) -> pandas.Series[Any]:
    import pandas

    column = narrowed(column)
    is_flat_list = pa.types.is_list(column.type) and not column.type.value_type.num_fields
    # pyarrow would turn the integers beside a NULL into floats.
    may_lose_digits = holds(column.type, pa.types.is_integer) and column.type.num_fields
    if is_flat_list and not any(chunk.values.null_count for chunk in column.chunks):
        may_lose_digits = False
    if may_lose_digits or holds(column.type, is_exact):
        return pandas.Series(objects(column), dtype=object, copy=False)
    if pa.types.is_integer(column.type) and column.null_count:
        name = str(column.type).replace("u", "U").replace("i", "I")
        nullable = pandas.api.types.pandas_dtype(name)
        return pandas.Series(column.to_pandas(types_mapper=lambda _: nullable))
    return pandas.Series(column.to_pandas(), copy=False)


def to_polars(name: str, column: Any) -> polars.Series:
    import polars

    column = narrowed(column)
    if holds(column.type, is_exact):
        return polars.Series(name, objects(column).tolist(), dtype=polars.Object)
    return polars.Series(name, column)


def to_numpy(name: str, column: Any) -> NDArray[Any]:
    """Returns a writable array. A column of lists becomes a matrix, with a row for each list."""
    column = narrowed(column)
    if column.null_count:
        raise ValueError(f"the column {name} has a NULL, which NumPy cannot hold")
    if pa.types.is_list(column.type):
        lists = column.combine_chunks()
        if len(lists.value_lengths().unique()) > 1:
            raise ValueError(f"the lists in the column {name} differ in length")
        elements = to_numpy(name, pa.chunked_array([lists.flatten()]))
        return elements.reshape(len(lists), len(elements) // len(lists), *elements.shape[1:])
    return objects(column) if holds(column.type, is_exact) else np.array(column.to_numpy())
