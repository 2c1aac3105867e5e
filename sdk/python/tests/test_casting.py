"""Tests that converting values to a schema that the user gave never changes one silently."""

from datetime import date, datetime
from decimal import Decimal

import pyarrow as pa
import pytest

import bulkhead
from bulkhead._casting import cast, from_values


def cast_column(values, field):
    return cast(pa.array(values), field)


for_each_conversion = pytest.mark.parametrize("convert", [from_values, cast_column])


@for_each_conversion
@pytest.mark.parametrize(
    ("value", "data_type"),
    [
        (datetime(2020, 1, 2, 13, 45), pa.date32()),
        (datetime(2020, 1, 2, 13, 45, 0, 1), pa.timestamp("s")),
        (1.239, pa.decimal128(5, 2)),
        (Decimal("1.239"), pa.decimal128(5, 2)),
        (7, pa.bool_()),
        (1e300, pa.float32()),
        (1.5, pa.int64()),
        (2**53 + 1, pa.float64()),
        (300, pa.int8()),
    ],
)
def test_a_value_that_would_change_is_rejected(convert, value, data_type):
    with pytest.raises(bulkhead.InvalidError, match="column `c` does not fit"):
        convert([None, value], pa.field("c", data_type))


@for_each_conversion
@pytest.mark.parametrize(
    ("value", "data_type"),
    [(5, pa.decimal128(24, 2)), (5, pa.float32()), (0.5, pa.float32()), (5, pa.int8()), (None, pa.date32())],
)
def test_a_value_that_fits_is_kept(convert, value, data_type):
    assert convert([None, value], pa.field("c", data_type)).to_pylist() == [None, value]


def test_a_column_that_mixes_dates_and_timestamps_is_rejected():
    with pytest.raises(bulkhead.InvalidError):
        from_values([date(2020, 1, 1), datetime(2020, 1, 2, 13, 45)], pa.field("c", pa.timestamp("us")))
