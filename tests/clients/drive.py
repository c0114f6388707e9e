"""Drives a server through psycopg and pandas. The arguments are a check's name and the port."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import psycopg

# PARI's conductor of y² = x³ + x + 10^14 + 3.
LARGE_CURVE, LARGE_CONDUCTOR = [1, 10**14 + 3], Decimal(2160000000000129600000000001976)


def connect(**options):
    return psycopg.connect(host="127.0.0.1", port=sys.argv[2], user="anyone", **options)


def fails(connection, error, text, *statement):
    try:
        connection.execute(*statement).fetchall()
    except error as found:
        assert text in str(found), found
    else:
        raise AssertionError(f"{statement} did not fail")


def queries():
    db = connect()
    db.execute("CREATE TABLE t (curve TEXT, n BIGINT)")
    odd = "x'); DROP TABLE t; --\\"
    db.cursor().executemany("INSERT INTO t VALUES (%s, %s)", [("[0,1]", 1), ("[0,2]", -2), (odd, None)])
    db.commit()
    assert db.execute("SELECT count(*) FROM t WHERE curve = %s", [odd]).fetchone() == (1,)
    correlated = "SELECT n, (SELECT count(*) FROM t u WHERE u.n = t.n AND u.n > %s) FROM t WHERE n <> 0 ORDER BY n"
    assert db.execute(correlated, [0]).fetchall() == [(-2, 0), (1, 1)]

    for binary in (False, True):
        for _ in range(7):  # psycopg prepares a statement after five runs.
            row = db.execute(
                "SELECT conductor(%s), aplist(%s, %s), 1-%s, %s::DOUBLE, -12.5::DECIMAL(9, 3), NULL, %s",
                [LARGE_CURVE, "y^2 + y = x^3 - x", 10, -2, 0.1 + 0.2, 10**50],
                binary=binary,
            ).fetchone()
            assert row == (LARGE_CONDUCTOR, [-2, -3, -2, -1], 3, 0.1 + 0.2, Decimal("-12.5"), None, str(10**50)), row

    train = "SELECT model FROM train(%s, (SELECT value AS x, value / 50 AS rank FROM range(100)), features => %s, epochs => %s)"
    assert db.execute(train, ["m", ["x", "round(x, 1)"], 2]).fetchone() == ("m",)
    try:
        db.rollback()
    except psycopg.Error as error:
        assert "nothing was rolled back" in str(error)
    else:
        raise AssertionError("the rollback claimed to undo the training")
    assert db.execute("SELECT trained_at < now() FROM system.models").fetchone() == (True,)
    fails(db, psycopg.DataError, "singular", "SELECT s0('[0,0]', 10)")
    assert sum(1 for _ in db.execute("SELECT * FROM range(20000)")) == 20000


def dataframes():
    import pandas
    import sqlalchemy

    engine = sqlalchemy.create_engine("postgresql+psycopg://", creator=connect)
    frame = pandas.read_sql("SELECT p, ap('[0,0,1,-1,0]', p) AS a FROM primes(7) ORDER BY p", engine)
    assert frame["a"].tolist() == [-2, -3, -2, -1]


def cancelling():
    db = connect(autocommit=True)
    for endless in ("SELECT s0('[0,0,1,-1,0]', 2e9)", "SELECT count(*) FROM range(10^15) WHERE value % 7 = 9"):
        threading.Timer(1, db.cancel).start()
        fails(db, psycopg.errors.QueryCanceled, "cancelled", endless)
        assert db.execute("SELECT ap('[0,1]', 7)").fetchone() == (-4,)


def crowd():
    """Each client must see the view whole: old or new, and never between."""

    def read(b):
        db, seen = connect(autocommit=True), set()
        while (200000, 20000100000) not in seen:
            seen.add(db.execute("SELECT count(*), sum(x) FROM v").fetchone())
            assert db.execute("SELECT ap([0, %s], 7)", [b]).fetchone() == ([-4, -1, -5, 5, 1, 4][b - 1],)
            started.set()
        return seen

    db, started = connect(autocommit=True), threading.Event()
    db.execute("CREATE TABLE u AS SELECT value AS x FROM generate_series(1, 10)")
    db.execute("CREATE MATERIALIZED VIEW v AS SELECT x, s0([1, x], 100) FROM u")
    db.execute("INSERT INTO u SELECT * FROM generate_series(11, 200000)")
    with ThreadPoolExecutor(20) as pool:
        readers = [pool.submit(read, 1 + i % 6) for i in range(20)]
        started.wait(60)
        db.execute("REFRESH MATERIALIZED VIEW v")
        assert set().union(*(reader.result() for reader in readers)) == {(10, 55), (200000, 20000100000)}


globals()[sys.argv[1]]()
