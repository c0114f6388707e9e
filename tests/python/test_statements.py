"""Runs statements with parameters, and reads their results."""

import datetime
import math
import random
from decimal import Decimal
from fractions import Fraction

import mordell
import numpy as np
import pytest

# PARI's conductor of y² = x³ + x + 10^14 + 3.
LARGE_CURVE, LARGE_CONDUCTOR = [1, 10**14 + 3], 2160000000000129600000000001976


def value(db, expression, *parameters):
    [(found,)] = db.sql(f"SELECT {expression}", parameters).fetchall()
    return found


def test_each_parameter_comes_back_unchanged(db):
    rng = random.Random(1)
    values = [None, True, -7, 2**63, -(10**5000), Fraction(-1, 3), Fraction(10**5000 + 1, 7), 5e-324]
    values += [0.1, 3.0, -math.inf, "", "a'); DROP TABLE t; --\\ $2 é", b"\0\xff", [1, 2], ["a", None]]
    values += [datetime.date(2026, 1, 2), datetime.datetime.fromisoformat("2026-01-02 03:04:05.000006")]
    values += [[1, 10**50], [Fraction(1, 2), 3], [[1.5], [2.5]]]
    values += [rng.getrandbits(rng.randrange(200)) * rng.choice([1, -1]) for _ in range(30)]
    values += [rng.uniform(-1, 1) * 10.0 ** rng.randrange(-300, 300) for _ in range(30)]
    for given in values:
        found = value(db, "$1", given)
        assert type(found) is type(given)
        assert found == given
    assert value(db, "$1", Decimal("0.10")) == Fraction(1, 10)
    assert value(db, "1-$1 + $2^2", np.int8(-2), -3) == 12


def test_exact_results_are_integers_and_fractions(db):
    row = db.sql(
        "SELECT discriminant($1), j_invariant($1), ainvs($1), conductor($2), local_data($1)[1]",
        [[0, 0, 1, -1, 0], LARGE_CURVE],
    ).fetchall()[0]
    assert row[:4] == (37, Fraction(110592, 37), [0, 0, 1, -1, 0], LARGE_CONDUCTOR)
    assert {type(it) for it in (row[0], row[2][0], row[3], row[4]["p"])} == {int}
    assert value(db, "conductor($1)", [Fraction(-1, 16), 0]) == 32
    assert value(db, "'007'") == "007"


def test_a_statement_takes_effect_without_being_read(db):
    assert db.sql("CREATE TABLE t (x BIGINT); INSERT INTO t SELECT * FROM range(50)").rowcount == 50
    db.sql("SELECT * FROM train('m', (SELECT x, x / 25 AS rank FROM t), features => $1)", [["x"]])
    assert db.sql("SELECT count(*) FROM system.models").fetchall() == [(1,)]
    db.sql("PREPARE p AS SELECT $1 + 1")
    assert db.sql("EXECUTE p(2)").fetchall() == [(3,)]


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        (["SELECT 1;\nSELEC 2"], mordell.SqlSyntaxError, "Line: 2"),
        (["SELECT * FROM absent"], mordell.InvalidStatementError, "absent"),
        (["SELECT conductor($1)", [[0, 0]]], mordell.InvalidValueError, "singular"),
        (["SELECT conductor($1)", [[0.5, 1]]], mordell.InvalidStatementError, "float"),
        (["SELECT $1, $2", [1]], mordell.InvalidStatementError, "2 parameter"),
        (["SELECT $1", "text"], TypeError, "list"),
        (["SELECT $1", [{1}]], TypeError, "set"),
        (["DROP TABLE absent"], mordell.InvalidNameError, "absent"),
        (["SELECT * FROM read_curves('absent')"], mordell.InvalidFileError, "absent"),
        (["DECLARE c CURSOR FOR SELECT 1"], mordell.NotSupportedError, "mordell serve"),
        (["SET statement_timeout = 200; SELECT s0([1, 1], 2e9)"], mordell.TimedOutError, "timeout"),
    ],
)
def test_an_error_has_the_class_of_its_kind(db, arguments, error, text):
    with pytest.raises(error, match=text):
        db.sql(*arguments)


def test_options_and_warnings(db):
    with pytest.raises(mordell.ReadOnlyError):
        mordell.connect(read_only=True).sql("CREATE TABLE t AS SELECT 1 AS x")
    with pytest.raises(mordell.InvalidStatementError, match="memory_limit"):
        mordell.connect(memory_limit="lots")
    with pytest.warns(mordell.ResultWarning, match="no indexes") as caught:
        db.sql("CREATE TABLE t (x INT); CREATE INDEX i ON t (x)")
    assert caught[0].filename == __file__


def test_a_part_of_a_result_is_never_taken_for_the_whole(db):
    failing = db.sql("SELECT 1 / value FROM range(-300000, 1)")
    for _ in range(2):
        with pytest.raises(mordell.InvalidValueError):
            failing.fetchall()
    iterated = db.sql("SELECT * FROM range(100000)")
    assert sum(len(batch) for batch in iterated) == 100000
    with pytest.raises(mordell.Error, match="iterated"):
        iterated.to_arrow()
    kept = db.sql("SELECT * FROM range(100000)")
    assert len(kept.to_pandas()) == len(kept.fetchall()) == sum(map(len, kept)) == 100000
    unfinished = db.sql("SELECT * FROM range(1e12)")
    db.close()
    with pytest.raises(mordell.CancelledError):
        unfinished.fetchall()


def test_batches_of_an_endless_query_feed_numpy(db):
    batches = db.sql("SELECT value, [value, -value] AS pair FROM range(1e15)").numpy_batches(3000)
    for _ in range(10):
        batch = next(batches)
        assert batch["pair"].shape == (3000, 2)
        assert batch["pair"].flags.writeable
        assert (batch["pair"][:, 1] == -batch["value"]).all()
    sizes = [len(it["value"]) for it in db.sql("SELECT * FROM range(10)").numpy_batches(4)]
    assert sizes == [4, 4, 2]
    with pytest.raises(ValueError, match="NULL"):
        next(db.sql("SELECT NULL::INT AS x").numpy_batches(1))


def test_aplist_equals_a_naive_count_in_the_order_given(db, repository):
    rng = random.Random(2)
    curves = [[rng.randrange(1, 10**30), rng.randrange(10**40)] for _ in range(9000)]
    traces = mordell.aplist(curves, 30)
    assert (traces.dtype, traces.shape) == (np.int16, (9000, 10))
    for (a, b), row in zip(curves, traces, strict=True):
        if (4 * a**3 + 27 * b**2) % 29:
            symbols = (pow(x**3 + a * x + b, 14, 29) for x in range(29))
            assert row[9] == -sum((symbol + 1) % 29 - 1 for symbol in symbols)
    db.load_lmfdb(repository / "tests/reference")
    assert db.aplist(["37a1", np.array([0, 0, 1, -1, 0])], 10).tolist() == [[-2, -3, -2, -1]] * 2
    assert mordell.aplist([], 10).shape == (0, 4)
    with pytest.raises(mordell.InvalidValueError, match="int16"):
        mordell.aplist(curves, 2**28)


def test_text_stays_text_when_it_is_shown(db):
    result = db.sql("SELECT $1 AS \"<b>\", 10^30 AS n", ["<script>\x1b[2J"])
    assert repr(result).splitlines()[2] == "<script>\\x1b[2J | " + str(10**30)
    page = result._repr_mimebundle_()["text/html"]
    assert "<script>" not in page
    assert "<th>&lt;b&gt;</th>" in page
