"""Runs random changes here and in DuckDB. The arguments are a server's port, a seed and a count.

After each statement, the changed table and the number of changed rows must agree. After each refresh,
the materialized view must equal its query in DuckDB. DuckDB has no history, so the test keeps
copies of some versions there, for AT and RESTORE.
"""

import random
import sys
from collections import Counter

import duckdb
import psycopg

TABLES = ["t", "u", "scratch"]
BASE_COLUMNS = {"a": "BIGINT", "b": "BIGINT", "s": "TEXT"}
MAX_ROWS = 150

# The first three views work row by row, and the second reads the first.
VIEWS = {
    "picked": "SELECT a, 2 * b AS twice, s FROM t WHERE a % 3 <> 0",
    "chained": "SELECT a + twice AS total, unnest([s, 'x']) AS word FROM picked WHERE twice > -8",
    "copied": "SELECT * FROM u",
    "joined": "SELECT t.a, count(*) AS n, sum(u.b)::BIGINT AS total FROM t JOIN u ON t.a = u.a GROUP BY t.a",
}


class Test:
    def __init__(self, port, seed):
        self.random = random.Random(seed)
        self.ours = psycopg.connect(host="127.0.0.1", port=port, user="anyone", autocommit=True, prepare_threshold=None)
        self.theirs = duckdb.connect(config={"threads": 1})
        self.columns = {table: dict(BASE_COLUMNS) for table in TABLES}
        self.sizes = dict.fromkeys(TABLES, 0)
        # For each copy in DuckDB, this has its table, its time, its own name and its columns.
        self.copies = []
        self.serial = 0
        for table in TABLES:
            self.both(f"CREATE {'TEMP' if table == 'scratch' else ''} TABLE {table} (a BIGINT, b BIGINT, s TEXT)")
        for view, query in VIEWS.items():
            self.ours.execute(f"CREATE MATERIALIZED VIEW {view} AS {query}")
            self.theirs.execute(f"CREATE VIEW {view} AS {query}")

    def both(self, sql):
        try:
            found = self.ours.execute(sql).rowcount
        except psycopg.Error as error:
            raise AssertionError(sql) from error
        expected = self.theirs.execute(sql).fetchone()
        if sql.startswith(("INSERT", "UPDATE", "DELETE")):
            assert found == expected[0], (sql, found, expected)

    def compare(self, ours, theirs=None):
        found = self.ours.execute(f"SELECT * FROM {ours}")
        expected = self.theirs.execute(f"SELECT * FROM {theirs or ours}")
        assert [column.name for column in found.description] == [column[0] for column in expected.description], ours
        rows = Counter(expected.fetchall())
        assert Counter(found.fetchall()) == rows, ours
        return rows.total()

    def new_name(self):
        self.serial += 1
        return f"c{self.serial}"

    def literal(self, sql_type):
        if self.random.random() < 0.1:
            return "NULL"
        return str(self.random.randint(-9, 9)) if sql_type == "BIGINT" else self.random.choice(["''", "'a'", "'b''c'"])

    def column(self, table, sql_type):
        return f"{table}." + self.random.choice([name for name, it in self.columns[table].items() if it == sql_type])

    def value(self, table, sql_type):
        x, y, literal = self.column(table, sql_type), self.column(table, sql_type), self.literal(sql_type)
        other = self.random.choice(TABLES)
        forms = [literal, x, f"coalesce({x}, {literal})", f"(SELECT max({self.column(other, sql_type)}) FROM {other})"]
        if sql_type == "BIGINT":
            forms += [f"({x} + {y} + 1) % 10", f"(SELECT count(*) FROM {other} o WHERE o.a = {x}) % 7"]
        return self.random.choice(forms)

    def condition(self, table, depth=1):
        x, y, other = self.column(table, "BIGINT"), self.column(table, "BIGINT"), self.random.choice(TABLES)
        comparison = self.random.choice(["=", "=", "<", ">="])
        forms = [
            f"{x} {comparison} {self.literal('BIGINT')}",
            f"{x} {comparison} {y} + 1",
            f"{x} IS NULL",
            f"{self.column(table, 'TEXT')} = {self.literal('TEXT')}",
            f"{x} {self.random.choice(['IN', 'NOT IN'])} (SELECT o.b FROM {other} o WHERE o.a > 5)",
            f"EXISTS (SELECT 1 FROM {other} o WHERE o.a = {x} AND o.b > 4)",
        ]
        if depth and self.random.random() < 0.5:
            return f"({self.condition(table, 0)} {self.random.choice(['AND', 'AND', 'OR'])} {self.condition(table, 0)})"
        return self.random.choice(forms)

    def insert(self, table):
        types = self.columns[table].values()
        if self.random.random() < 0.2 and self.sizes[table] < MAX_ROWS:
            other = self.random.choice(TABLES)
            self.both(f"INSERT INTO {table} (a, b, s) SELECT b, a, s FROM {other} WHERE {self.condition(other)}")
        else:
            rows = [f"({', '.join(map(self.literal, types))})" for _ in range(self.random.randint(1, 8))]
            self.both(f"INSERT INTO {table} VALUES {', '.join(rows)}")

    def update(self, table):
        chosen = self.random.sample(list(self.columns[table].items()), self.random.randint(1, 2))
        values = ", ".join(f"{name} = {self.value(table, sql_type)}" for name, sql_type in chosen)
        groups = f"(SELECT a AS k, min(b) AS least_b FROM {self.random.choice(TABLES)} GROUP BY a) g"
        joined = f"b = least_b FROM {groups} WHERE k = {table}.a"
        forms = [f"{values} WHERE {self.condition(table)}"] * 6 + [values, joined]
        self.both(f"UPDATE {table} SET {self.random.choice(forms)}")

    def delete(self, table):
        joined = f"USING {self.random.choice(TABLES)} o WHERE o.a = {table}.b AND o.b > 6"
        self.both(f"DELETE FROM {table} " + self.random.choice([f"WHERE {self.condition(table)}"] * 5 + [joined]))

    def truncate(self, table):
        self.both(self.random.choice([f"TRUNCATE {table}", f"DELETE FROM {table}"]))

    def alter(self, table):
        columns = self.columns[table]
        added = [name for name in columns if name not in BASE_COLUMNS]
        new = self.new_name()
        if len(added) < 2:
            columns[new] = self.random.choice(["BIGINT", "TEXT"])
            self.both(f"ALTER TABLE {table} ADD COLUMN {new} {columns[new]}")
            return
        old = self.random.choice(added)
        if self.random.random() < 0.5:
            del columns[old]
            self.both(f"ALTER TABLE {table} DROP COLUMN {old}")
        else:
            self.columns[table] = {new if name == old else name: it for name, it in columns.items()}
            self.both(f"ALTER TABLE {table} RENAME COLUMN {old} TO {new}")

    def rename(self, _):
        self.both("ALTER TABLE scratch RENAME TO other")
        self.compare("other")
        self.both("ALTER TABLE other RENAME TO scratch")

    def optimize(self, table):
        self.ours.execute(f"OPTIMIZE {self.random.choice([table, table, *VIEWS])}")

    def refresh(self, _):
        for view in self.random.sample(list(VIEWS), 2):
            self.ours.execute(f"REFRESH MATERIALIZED VIEW {view}")
            self.compare(view)

    def remember(self, table):
        if table != "scratch":
            (time,) = self.ours.execute("SELECT now()::TEXT").fetchone()
            copy = self.new_name()
            self.theirs.execute(f"CREATE TABLE {copy} AS SELECT * FROM {table}")
            self.copies.append((table, time, copy, dict(self.columns[table])))

    def restore(self, _):
        if self.copies:
            table, time, copy, columns = self.random.choice(self.copies)
            self.compare(f"{table} AT (TIMESTAMP => '{time}')", copy)
            self.ours.execute(f"RESTORE {table} TO TIMESTAMP '{time}'")
            self.theirs.execute(f"CREATE OR REPLACE TABLE {table} AS SELECT * FROM {copy}")
            self.columns[table] = dict(columns)
            self.sizes[table] = self.compare(table)

    def vacuum(self, _):
        self.ours.execute("VACUUM")
        self.copies.clear()

    def run(self, count):
        weights = {
            self.insert: 30, self.update: 22, self.delete: 15, self.refresh: 12, self.alter: 4, self.optimize: 6,
            self.remember: 4, self.restore: 3, self.truncate: 1, self.rename: 1, self.vacuum: 1,
        }  # fmt: skip
        done = Counter()
        while done.total() - done["remember"] < count:
            (action,) = self.random.choices(list(weights), list(weights.values()))
            table = self.random.choice(TABLES)
            if self.sizes[table] > 2 * MAX_ROWS:
                action = self.delete
            action(table)
            self.sizes[table] = self.compare(table)
            done[action.__name__] += 1
        print(dict(done))


if __name__ == "__main__":
    port, seed, count = map(int, sys.argv[1:])
    Test(port, seed).run(count)
