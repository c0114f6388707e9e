"""Converts exact numbers to and from text, and gives them a type in Arrow.

Long integers pass through `Decimal`, because `int` and `str` refuse more than 4,300 digits.
"""

import numbers
from decimal import Decimal
from fractions import Fraction
from typing import Any

import pyarrow as pa


def is_rational(value: object) -> bool:
    """Says whether a value is an integer or a fraction of Python, NumPy or Sage."""
    return isinstance(value, numbers.Rational) and not isinstance(value, bool)


def rational_text(value: Any) -> str:
    """Returns the digits of an integer or a fraction."""
    if isinstance(value, int):
        return str(value if value.bit_length() <= 64 else Decimal(value))
    if isinstance(value, Fraction):
        top = rational_text(value.numerator)
        return top if value.denominator == 1 else f"{top}/{rational_text(value.denominator)}"
    return str(value)


def read_exact(text: str) -> int | Fraction:
    """Returns the number that the engine has written as an integer, a fraction or a decimal."""
    top, _, bottom = text.partition("/")
    if not bottom and "." not in top:
        return int(Decimal(top))
    value = Fraction(Decimal(top)) / int(Decimal(bottom or 1))
    return value.numerator if value.denominator == 1 else value


def read_all_exact(texts: list[Any]) -> list[int | Fraction | None]:
    """Reads a column, which is much quicker if it holds only integers of moderate length."""
    try:
        return list(map(int, texts))
    except (TypeError, ValueError):
        return [None if text is None else read_exact(text) for text in texts]


class ExactScalar(pa.ExtensionScalar):
    """One exact number in an Arrow array."""

    def as_py(self, **_: object) -> int | Fraction | None:
        return None if self.value is None else read_exact(self.value.as_py())


class ExactType(pa.ExtensionType):
    """Arrow's type for exact numbers of any size, which are stored as their digits."""

    def __init__(self) -> None:
        super().__init__(pa.large_string(), "mordell.exact_number")

    def __arrow_ext_serialize__(self) -> bytes:
        return b""

    @classmethod
    def __arrow_ext_deserialize__(cls, storage_type: pa.DataType, serialized: bytes) -> "ExactType":
        return cls()

    def __arrow_ext_scalar_class__(self) -> type[ExactScalar]:
        return ExactScalar


EXACT = ExactType()
pa.register_extension_type(EXACT)  # type: ignore[arg-type]  # The stubs name a removed class.
