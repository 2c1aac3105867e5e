"""Converts Arrow columns and Python values to the types of a schema, and fails if a value would change.

Arrow's own conversions silently round a decimal and drop the time from a timestamp that becomes a date. The functions
here therefore compare the converted values with the originals.
"""

import math
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from ._errors import InvalidError


def cast(column: "pa.Array[Any]", field: "pa.Field[Any]") -> "pa.Array[Any]":
    """Converts a column to the field's type.

    The conversion must be exact, except that text is parsed, anything can become text, and a fraction becomes the
    nearest float.
    """
    if column.type == field.type:
        return column
    if column.null_count == len(column):
        return from_values([None] * len(column), field)

    try:
        converted: pa.Array[Any] = column.cast(field.type)
    except pa.ArrowException as error:
        raise _conversion_error(field, str(error)) from None

    if not _is_text(column.type) and not _is_text(field.type):
        _check_unchanged(column.to_pylist(), converted, field)
    return converted


def from_values(values: Sequence[Any], field: "pa.Field[Any]") -> "pa.Array[Any]":
    """Builds a column of the field's type from Python values."""
    try:
        converted: pa.Array[Any] = pa.array(values, field.type)
    except (pa.ArrowException, OverflowError, TypeError, ValueError) as error:
        raise _conversion_error(field, str(error)) from None

    _check_unchanged(values, converted, field)
    return converted


def _is_text(data_type: pa.DataType) -> bool:
    return pa.types.is_string(data_type) or pa.types.is_large_string(data_type) or pa.types.is_string_view(data_type)


def _check_unchanged(values: Sequence[Any], converted: "pa.Array[Any]", field: "pa.Field[Any]") -> None:
    # Nested types are not compared. Arrow rejects a value that does not fit one, and returns a value that does fit in
    # a different Python form.
    if pa.types.is_nested(field.type):
        return

    for before, after in zip(values, converted.to_pylist(), strict=True):
        if before != after and not _is_float_rounding(before, after):
            raise _conversion_error(field, f"{before!r} would become {after!r}")


def _is_float_rounding(before: Any, after: Any) -> bool:
    """Returns whether two values differ only because a float cannot hold a fraction exactly."""
    if isinstance(after, float):
        return not isinstance(before, int) and not math.isinf(after)

    # The float 0.1 does not equal the decimal 0.1, but it is the float nearest to that decimal.
    if not isinstance(before, float) or isinstance(after, int) or after is None:
        return False
    return float(after) == before


def _conversion_error(field: "pa.Field[Any]", reason: str) -> InvalidError:
    return InvalidError(f"column `{field.name}` does not fit its type in the `schema`, {field.type}: {reason}")
