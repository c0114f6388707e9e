"""Moves data to and from pandas, polars, pyarrow and DuckDB."""

from fractions import Fraction

import duckdb
import numpy as np
import pandas
import polars
import pyarrow as pa
import pytest

QUERY = """SELECT * FROM (VALUES
    (1, '007', 9007199254740993, exact_number('1/3'), 37::DECIMAL(38, 0), [9007199254740993, NULL], 0.5),
    (2, NULL, NULL, exact_number(10^40), 11::DECIMAL(38, 0), [], NULL)) t(id, s, n, x, d, l, f)"""
ROWS = [
    (1, "007", 2**53 + 1, Fraction(1, 3), 37, [2**53 + 1, None], 0.5),
    (2, None, None, 10**40, 11, [], None),
]


def test_no_digit_is_lost(db):
    result = db.sql(QUERY)
    assert result.fetchall() == result.to_polars().rows() == ROWS
    assert [tuple(row.values()) for row in result.to_arrow().to_pylist()] == ROWS
    frame = result.to_pandas()
    assert tuple(frame.iloc[0]) == ROWS[0]
    assert (frame["n"].dtype, frame["d"].dtype) == ("Int64", "int64")
    assert list(db.sql("SELECT 1 AS a, 2 AS b WHERE false").to_pandas()) == ["a", "b"]


@pytest.mark.parametrize("method", ["to_arrow", "to_pandas", "to_polars"])
def test_a_result_can_be_registered_again(db, method):
    db.register("mine", getattr(db.sql(QUERY), method)())
    assert db.sql("SELECT * FROM mine ORDER BY id").fetchall() == ROWS
    assert db.sql("SELECT x * 3, s || '!' FROM mine WHERE id = 1").fetchall() == [(1, "007!")]


def test_frames_of_curves_are_queried(db):
    curves = ["[0,0,1,-1,0]", [-(10**40), 0], [Fraction(-1, 16), 0]]
    frames = [
        pandas.DataFrame({"curve": curves}, index=pandas.Index([5, 6, 7], name="id")),
        polars.DataFrame({"id": [5, 6, 7], "curve": ["[0,0,1,-1,0]", "[-1,0]", "[-16,0]"]}),
        {"id": range(5, 8), "curve": np.array([[-16, 16], [-1, 0], [-81, 0]])},
        duckdb.sql("FROM (VALUES (5, [-16, 16]), (6, [-1, 0]), (7, [-1, 0])) t(id, curve)"),
        pandas.DataFrame({"id": [5, 6, 7], "curve": pandas.Categorical(["[-16,16]"] + ["[-1,0]"] * 2)}),
    ]
    for frame in frames:
        db.register('it\'s "mine"', frame)
        rows = db.sql('SELECT id, conductor(curve) FROM "it\'s ""mine""" ORDER BY id').fetchall()
        assert rows == [(5, 37), (6, 32), (7, 32)]


def test_a_bad_frame_names_its_fault_and_replaces_nothing(db):
    def failing():
        yield pa.record_batch({"x": [2]})
        raise OSError("the source broke")

    db.register("mine", {"x": [1]})
    with pytest.raises(Exception, match="the source broke"):
        db.register("mine", pa.RecordBatchReader.from_batches(pa.schema({"x": pa.int64()}), failing()))
    with pytest.raises(TypeError, match="the column y"):
        db.register("mine", {"y": [10**30, 0.5]})
    with pytest.raises(TypeError, match="data frame"):
        db.register("mine", [1, 2])
    assert db.sql("SELECT * FROM mine").fetchall() == [(1,)]
