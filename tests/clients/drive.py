"""Drives a server through psycopg and pandas. The arguments are a check's name and the port."""

import asyncio
import datetime
import math
import os
import socket
import struct
import sys
import threading
import uuid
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


def changes():
    db, other = connect(autocommit=True), connect(autocommit=True)
    db.execute("CREATE TEMP TABLE mine AS SELECT value AS x, 'a' AS s FROM range(5)")
    assert db.execute("UPDATE mine SET s = %s WHERE x < %s", ["b'", 2]).statusmessage == "UPDATE 2"
    assert db.execute("DELETE FROM mine WHERE s = %s", ["a"]).rowcount == 3
    assert db.execute("SELECT * FROM mine").fetchall() == [(0, "b'"), (1, "b'")]
    fails(other, psycopg.Error, "no table or view named mine", "SELECT * FROM mine")
    db.execute("DISCARD TEMP")
    fails(db, psycopg.Error, "no table or view named mine", "SELECT * FROM mine")


def running():
    db, watcher = connect(autocommit=True), connect(autocommit=True)
    slow = "SELECT s0('[0,0,1,-1,0]', 2e9)"
    listing = "SELECT task, progress < 1 FROM system.queries WHERE statement = %s"
    with ThreadPoolExecutor() as pool:
        result = pool.submit(fails, db, psycopg.errors.QueryCanceled, "cancel", slow)
        while watcher.execute(listing, [slow]).fetchall() != [("traces", True)]:
            assert not result.done(), result.result()
        db.cancel()
        result.result()
    assert watcher.execute(listing, [slow]).fetchall() == []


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


def parameters():
    db = connect(autocommit=True)
    values = [Decimal("9007199254740993.0"), Decimal("-0.50"), Decimal("1E+3"), 0.1, -math.inf, True, "a'b", b"\0\xff"]
    values += [datetime.date(2026, 1, 2), datetime.datetime(2026, 1, 2, 3, 4, 5, 6), [1.5, math.inf]]
    for binary, mark in [(False, "%t"), (True, "%b")]:
        for value in values:
            assert db.execute(f"SELECT {mark}", [value], binary=binary).fetchone() == (value,), value
        long, name = "0." + "123456789" * 9, uuid.UUID(int=5)
        assert db.execute(f"SELECT {mark}, {mark}", [Decimal(long), name]).fetchone() == (long, str(name))
        later = f"SELECT ({mark} + {mark})::TEXT"
        assert db.execute(later, [datetime.date(2026, 1, 2), datetime.timedelta(2)]).fetchone() == ("2026-01-04",)
        assert db.execute(f"SELECT ap({mark}, 101) = ap([1, 10^38], 101)", [[1, 10**38]]).fetchone() == (True,)
    curves = ["[0,1]", "[0,0,1,-1,0]", "y^2 = x^3 - x"]
    assert db.execute("SELECT conductor(unnest(%s::text[]))", [curves]).fetchall() == [(36,), (37,), (32,)]
    assert db.execute("SELECT 1 AS pg_n, conductor('[0,1]')").fetchone() == (1, 36)
    assert db.pgconn.exec_(b"SELECT ln(0.0)").get_value(0, 0) == b"-Infinity"

    # node-postgres sends all values as text without types, and asyncpg asks for the types first.
    untyped = [
        ("SELECT count(*) FROM (SELECT * FROM range(9) LIMIT $1)", [2], 2),
        ("SELECT a + $1 FROM (VALUES (1)) v(a)", [2], 3),
        ("SELECT count(*) FROM (VALUES ('a'), ('b')) v(label) WHERE label <> ALL($1)", [["a", "c"]], 1),
        ("SELECT (s0($1, $2) = s0('[0,1]', 100))::INT", ["[0,1]", 100], 1),
        ("SELECT count(*) FROM primes($1) WHERE p BETWEEN $2 AND 10", [100, 3], 3),
        ("SELECT length($1) + $2::INT", ["007", 1], 4),
    ]
    for sql, arguments, expected in untyped:
        texts = [("{" + ",".join(it) + "}" if isinstance(it, list) else str(it)).encode() for it in arguments]
        result = db.pgconn.exec_params(sql.encode(), texts)
        assert result.get_value(0, 0) == str(expected).encode(), (sql, result.error_message)

    async def with_asyncpg():
        import asyncpg

        other = await asyncpg.connect(host="127.0.0.1", port=sys.argv[2], user="anyone")
        for sql, arguments, expected in untyped:
            assert await other.fetchval(sql, *arguments) == expected, sql
        await other.execute("CREATE TABLE kept AS SELECT 1 AS x")
        assert await other.fetchval("SELECT x FROM kept") == 1
        await other.execute("CREATE OR REPLACE TABLE kept AS SELECT 1.5 AS x")
        assert await other.fetchval("SELECT x FROM kept") == 1.5

    asyncio.run(with_asyncpg())


def prepared():
    """JDBC asks for a statement's columns once, and later reads binary rows without asking again."""
    db = connect(autocommit=True)
    line = socket.socket(fileno=os.dup(db.pgconn.socket))
    line.setblocking(True)
    answers = line.makefile("rb")

    def send(kind, body=b""):
        line.sendall(kind + struct.pack("!i", len(body) + 4) + body)

    def run(name, values, describe=False):
        cells = b"".join(struct.pack("!i", len(value)) + value for value in values)
        send(b"B", b"\0" + name + struct.pack("!bhh", 0, 0, len(values)) + cells + struct.pack("!hh", 1, 1))
        if describe:
            send(b"D", b"P\0")
        send(b"E", bytes(5))
        send(b"S")
        found = {}
        while b"Z" not in found:
            kind, length = struct.unpack("!ci", answers.read(5))
            found[kind] = answers.read(length - 4)
        return found[b"D"][6:] if b"D" in found else found[b"E"]

    send(b"P", b"product\0SELECT 36 * $1\0" + struct.pack("!hi", 1, 1700))
    assert run(b"product", [b"0.5"], describe=True) == struct.pack("!6h", 2, 0, 0, 1, 18, 0)
    assert run(b"product", [b"2"]) == struct.pack("!5h", 1, 0, 0, 0, 72)

    other = connect(autocommit=True)
    other.execute("CREATE TABLE changing AS SELECT 7 AS x")
    send(b"P", b"column\0SELECT * FROM changing\0\0\0")
    assert run(b"column", [], describe=True) == struct.pack("!q", 7)
    for columns, expected in [("8.0 AS x", struct.pack("!q", 8)), ("8.5 AS x", None), ("8 AS y", None)]:
        other.execute(f"CREATE OR REPLACE TABLE changing AS SELECT {columns}")
        found = run(b"column", [])
        assert found == expected if expected else b"cached plan must not change result type" in found, found


def settings():
    db, notices = connect(), []
    db.read_only = True
    fails(db, psycopg.errors.ReadOnlySqlTransaction, "READ ONLY", "CREATE TABLE never AS SELECT 1 AS x")
    db.rollback()
    db.read_only, db.autocommit = False, True
    db.execute("SET TIME ZONE 'Asia/Tokyo'; SET statement_timeout = 0; SET statement_timeout = '300ms'")
    endless = "SELECT count(*) FROM range(10^15) WHERE value % 7 = 9"
    fails(db, psycopg.errors.QueryCanceled, "statement_timeout", endless)
    db.execute("RESET ALL")
    assert db.execute("SELECT extract(hour FROM '2026-01-01T00:00:00Z'::TIMESTAMPTZ)").fetchone() == (0,)
    fails(db, psycopg.NotSupportedError, "UTF8", "SET client_encoding = 'LATIN1'")
    db.add_notice_handler(lambda notice: notices.append((notice.severity, notice.message_primary[:15])))
    db.execute("SELECT predict_rank('[0,0,0,-1,1000000000000001]')")
    assert notices == [("NOTICE", "1 prediction is")]


def dataframes():
    import pandas
    import sqlalchemy

    engine = sqlalchemy.create_engine("postgresql+psycopg://", creator=connect)
    frame = pandas.read_sql("SELECT p, ap('[0,0,1,-1,0]', p) AS a FROM primes(7) ORDER BY p", engine)
    assert frame["a"].tolist() == [-2, -3, -2, -1]


def cancelling():
    db = connect(autocommit=True)
    # With these, the server has no room for another client.
    others = [connect() for _ in range(199)]
    for endless in ("SELECT s0('[0,0,1,-1,0]', 2e9)", "SELECT count(*) FROM range(10^15) WHERE value % 7 = 9"):
        threading.Timer(1, db.cancel).start()
        fails(db, psycopg.errors.QueryCanceled, "cancelled", endless)
        assert db.execute("SELECT ap('[0,1]', 7)").fetchone() == (-4,)
    for other in others:
        other.close()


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
