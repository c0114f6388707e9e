"""Writes Python's and Sage's values as SQL literals, and curves and points as text."""

import datetime
import math
import numbers
import os
from decimal import Decimal
from typing import Any

import numpy as np

from mordell._numbers import is_rational, rational_text


def literal(value: Any) -> str:
    """Returns the SQL of a parameter. Text is quoted, so no value can inject SQL."""
    if isinstance(value, np.ndarray | np.number | np.bool_):
        value = value.tolist()
    if value is None:
        return "NULL"
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, str | os.PathLike):
        return quoted(os.fspath(value))
    if is_rational(value):
        digits = rational_text(value)
        return f"exact_number({quoted(digits)})" if "/" in digits else digits
    if isinstance(value, Decimal):
        return f"exact_number({quoted(str(value))})"
    if isinstance(value, numbers.Real):
        # Seventeen digits determine a float.
        return f"{float(value):.16e}" if math.isfinite(value) else f"'{float(value)}'::DOUBLE"
    if isinstance(value, bytes):
        return f"X'{value.hex()}'"
    if isinstance(value, datetime.datetime):
        return f"'{value.isoformat()}'::{'TIMESTAMPTZ' if value.tzinfo else 'TIMESTAMP'}"
    if isinstance(value, datetime.date):
        return f"'{value.isoformat()}'::DATE"
    if isinstance(value, list | tuple | range) and not (value and all(map(is_point, value))):
        return "[" + ", ".join(map(literal, value)) + "]"
    return quoted(as_text(value))


def as_text(value: Any) -> str:
    """Returns the text of a curve, a point or a list of points, which may be Sage's or plain lists."""
    if isinstance(value, str):
        return value
    if type(value) is int:
        return rational_text(value)
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(as_text, value)) + "]"
    if is_rational(value):
        return rational_text(value)
    if hasattr(value, "a_invariants"):
        return as_text(over_q(value).a_invariants())
    if is_point(value):
        over_q(value.curve())
        return as_text([0] if value.is_zero() else value.xy())
    raise TypeError(f"mordell cannot take {value!r:.60}, of type {type(value).__name__}, here")


def is_point(value: object) -> bool:
    """Says whether a value is a point on one of Sage's curves."""
    return hasattr(value, "curve") and hasattr(value, "xy")


def over_q(curve: Any) -> Any:
    """Checks a curve of Sage's. One over a finite field would be mistaken for one over Q."""
    if not all(map(is_rational, curve.a_invariants())):
        raise TypeError(f"mordell takes only curves over Q, found one over {curve.base_ring()}")
    return curve


def quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
