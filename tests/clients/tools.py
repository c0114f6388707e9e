"""Drives COPY, cursors and reflection. The arguments are a check's name and the server's port."""

import asyncio
import datetime
import io
import random
import sys
from decimal import Decimal

import asyncpg
import duckdb
import pandas
import polars
import psycopg
import pytest
import sqlalchemy

PORT = sys.argv[2]
COLUMNS = "(n BIGINT NOT NULL, s TEXT, x DOUBLE, b BOOLEAN, d DECIMAL(38, 2), l TEXT[], y BYTEA, t TIMESTAMP)"
TYPES = ["int8", "text", "float8", "bool", "numeric", "text[]", "bytea", "timestamp"]
NOON = datetime.datetime.fromisoformat("2026-01-02 12:00:00.5")


def connect(**options):
    return psycopg.connect(host="127.0.0.1", port=PORT, user="anyone", **options)


def awkward_rows(count):
    rng = random.Random(1)
    pieces = ["", "a", "é", ",", '"', "\\", "\\N", "\\.", "\n", "\r", "\t", " ", "NULL", "{", "'"]

    def text():
        return "".join(rng.choices(pieces, k=rng.randrange(4)))

    def row(n):
        number = Decimal(f"{rng.getrandbits(100)}e-2")
        cells = [text(), rng.random(), n % 2 == 0, number, [text(), None], rng.randbytes(3), NOON]
        return (n, *(None if rng.random() < 0.1 else cell for cell in cells))

    return [row(n) for n in range(count)]


def copying():
    """psycopg's own code writes and reads the text and binary formats, and DuckDB reads the CSV."""
    db, rows = connect(autocommit=True), awkward_rows(9000)
    cursor = db.cursor()
    for options in ("", "(FORMAT binary)"):
        db.execute(f"CREATE OR REPLACE TABLE c {COLUMNS}")
        with cursor.copy(f"COPY c FROM STDIN {options}") as copy:
            copy.set_types(TYPES)
            for row in rows:
                copy.write_row(row)
        assert cursor.rowcount == len(rows)
        assert db.execute("SELECT * FROM c ORDER BY n").fetchall() == rows
        with cursor.copy(f"COPY (SELECT * FROM c WHERE n < %s ORDER BY n) TO STDOUT {options}", [500]) as copy:
            copy.set_types(TYPES)
            assert list(copy.rows()) == rows[:500]

    rng = random.Random(2)
    for options in ("", "BINARY", "CSV HEADER", "(FORMAT csv, DELIMITER '|', NULL 'a', QUOTE '''', ESCAPE '\\')"):
        with cursor.copy(f"COPY (SELECT * FROM c WHERE n < 300) TO STDOUT {options}") as copy:
            data = io.BytesIO(b"".join(copy))
        db.execute(f"CREATE OR REPLACE TEMP TABLE again {COLUMNS}")
        with cursor.copy(f"COPY again FROM STDIN {options}") as copy:
            while part := data.read(rng.randrange(1, 9)):
                copy.write(part)
        assert db.execute("SELECT * FROM again ORDER BY n").fetchall() == rows[:300], options

    with cursor.copy("COPY c (n, s) TO STDOUT (FORMAT csv, HEADER)") as copy, open("c.csv", "wb") as file:
        file.writelines(copy)
    read = "FROM read_csv('c.csv', allow_quoted_nulls = false, escape = '\"', new_line = '\\n') ORDER BY n"
    assert duckdb.sql(read).fetchall() == [row[:2] for row in rows]


def failed_copies():
    db = connect(autocommit=True)
    db.execute("CREATE TABLE kept_whole (n INT NOT NULL, x EXACT_NUMBER, l INT[])")
    good = "1,1/3,{1}\n" * 20000
    for options, data, message in [
        ("CSV", good + "x,1,{}\n" + good, "line 20001 of the COPY, column n: 'x'"),
        ("CSV", "1,1,{}\n1,one,{}", "line 2 of the COPY, column x"),
        ("CSV", "1,1,{a}", "line 1 of the COPY, column l"),
        ("CSV HEADER", "n,x,l\n,1,{}", "line 2 of the COPY, column n: it cannot be NULL"),
        ("CSV", good + '1,"2,{}\n', "line 20001 of the COPY: the data end within"),
        ("", "1\t2\n", "expected 3 value"),
        ("", b"1\t\xff\t{}\n", "column x: invalid utf-8"),
        ("", "1\t2\t{}\n\\.\n3\t4\t{}\n", "after the mark"),
        ("BINARY", b"1,2,3,4,5,6,7,8,9", "binary format"),
        ("(FORCE_NULL (x))", "", "force_null"),
    ]:
        with pytest.raises(psycopg.Error, match=message), db.cursor().copy(f"COPY kept_whole FROM STDIN {options}") as copy:
            copy.write(data)
    with pytest.raises(KeyError), db.cursor().copy("COPY kept_whole FROM STDIN CSV") as copy:
        copy.write(good)
        raise KeyError
    leaving = connect(autocommit=True).pgconn
    leaving.exec_(b"COPY kept_whole FROM STDIN CSV")
    leaving.put_copy_data(good.encode())
    leaving.finish()
    with pytest.raises(psycopg.Error, match="zero"), db.cursor().copy("COPY (SELECT 1 / value FROM range(-99999, 1)) TO STDOUT") as copy:
        list(copy)
    with db.cursor().copy("COPY kept_whole (x, n) FROM STDIN CSV") as copy:
        copy.write(f"{10**50},7\r\n")
    assert db.execute("SELECT n, x + 1, l FROM kept_whole").fetchall() == [(7, str(10**50 + 1), None)]


def cursors():
    db = connect()
    for binary in (False, True):
        with db.cursor("endless", binary=binary) as cursor:
            cursor.execute("SELECT value, value / 2.0 FROM range(%s, 1e15)", [5])
            assert cursor.fetchmany(2) == [(5, 2.5), (6, 3.0)]
            cursor.scroll(20000)
            assert cursor.fetchone() == (20007, 10003.5)
    with db.cursor("held", withhold=True) as held:
        held.execute("SELECT * FROM range(1000)")
        db.execute("DECLARE brief CURSOR FOR SELECT 1")
        db.commit()
        assert [n for (n,) in held] == list(range(1000))
        assert held.fetchall() == []
    db.execute("DECLARE failing CURSOR FOR SELECT 1 / value FROM range(-99999, 1)")
    with pytest.raises(psycopg.Error, match="absent"), db.cursor("never") as cursor:
        cursor.execute("SELECT * FROM absent")
    assert db.execute("SELECT name FROM pg_catalog.pg_cursors").fetchall() == [("failing",)]
    for statement, message in [
        ("FETCH brief", "no cursor named 'brief'"),
        ("FETCH BACKWARD 1 FROM failing", "forward"),
        ("DECLARE failing CURSOR FOR SELECT 1", "already"),
        ("FETCH ALL FROM failing", "zero"),
        ("FETCH ALL FROM failing", "no cursor"),
        ("DECLARE c CURSOR FOR CREATE TABLE never (x INT)", "gives rows"),
    ]:
        with pytest.raises(psycopg.Error, match=message):
            db.execute(statement)


def with_asyncpg():
    async def run():
        db, rows = await asyncpg.connect(host="127.0.0.1", port=PORT, user="anyone"), awkward_rows(200)
        await db.execute(f"CREATE TABLE a {COLUMNS}")
        assert await db.copy_records_to_table("a", records=rows) == "COPY 200"
        async with db.transaction():
            assert [tuple(row) async for row in db.cursor("SELECT * FROM a ORDER BY n", prefetch=7)] == rows
            await db.execute("DECLARE c CURSOR FOR SELECT * FROM range(9)")
            assert [row[0] for _ in range(2) for row in await db.fetch("FETCH 2 c")] == [0, 1, 2, 3]
        output = io.BytesIO()
        await db.copy_from_query("SELECT 1 AS n, '' AS s, NULL AS z", output=output, format="csv", header=True)
        assert output.getvalue() == b'n,s,z\n1,"",\n'

    asyncio.run(run())


def many_inserts():
    db = connect(autocommit=True)
    db.execute("CREATE TABLE many (n INT NOT NULL, s TEXT)")
    commits = "SELECT count(*) FROM system.commits"
    [(before,)] = db.execute(commits).fetchall()
    rows = [(n * 100, [None, 1.5, 2, "007"][n % 4]) for n in range(1000)]
    cursor = db.cursor()
    cursor.executemany("INSERT INTO many VALUES (%s, %s)", rows)
    assert cursor.rowcount == 1000
    assert db.execute("SELECT * FROM many ORDER BY n").fetchall() == [(n, s and str(s)) for n, s in rows]
    assert db.execute(commits).fetchone()[0] - before < 10
    db.execute("TRUNCATE many")
    with pytest.raises(psycopg.Error):
        cursor.executemany("INSERT INTO many (n) VALUES (%s)", [[1], [2], [None], [4]])
    with db.pipeline():
        db.execute("INSERT INTO many (n) VALUES (%s)", [5])
        seen = db.execute("SELECT n FROM many ORDER BY n")
    assert seen.fetchall() == [(1,), (2,), (5,)]


def reflection():
    engine = sqlalchemy.create_engine(f"postgresql+psycopg://anyone@127.0.0.1:{PORT}")
    frame = pandas.DataFrame({"key": ["[0,1]", None], "x": [0.1, None], "Rank": [2**60, 1], "t": [NOON] * 2})
    for if_exists in ("fail", "replace", "append"):
        frame.to_sql("frame", engine, if_exists=if_exists)
    stored = pandas.read_sql_table("frame", engine, index_col="index").rename_axis(None)
    pandas.testing.assert_frame_equal(stored.sort_index(), pandas.concat([frame] * 2).sort_index(), check_dtype=False)
    assert polars.read_database('SELECT sum("Rank") FROM frame', engine).item() == 2**61 + 2

    db = connect(autocommit=True)
    db.execute(f"CREATE TABLE typed {COLUMNS}")
    db.execute("CREATE VIEW seen AS SELECT n, [x] AS xs FROM typed")
    db.execute("CREATE MATERIALIZED VIEW stored AS SELECT n FROM typed")
    tables = sqlalchemy.MetaData()
    tables.reflect(engine, views=True)
    typed = tables.tables["typed"]
    types = [column.type.compile(engine.dialect) for column in [*typed.c, tables.tables["seen"].c.xs]]
    assert types == [
        "BIGINT",
        "TEXT",
        "DOUBLE PRECISION",
        "BOOLEAN",
        "NUMERIC(38, 2)",
        "TEXT[]",
        "BYTEA",
        "TIMESTAMP WITHOUT TIME ZONE",
        "DOUBLE PRECISION[]",
    ], types
    assert (typed.c.n.nullable, typed.c.s.nullable) == (False, True)
    inspector = sqlalchemy.inspect(engine)
    assert inspector.get_schema_names() == ["public"]
    assert (inspector.get_view_names(), inspector.get_materialized_view_names()) == (["seen"], ["stored"])
    assert inspector.get_view_definition("stored") == "SELECT n FROM typed"
    with engine.connect() as connection:
        streamed = connection.execution_options(yield_per=1).execute(tables.tables["frame"].select())
        assert len(list(streamed)) == 4


globals()[sys.argv[1]]()
