"""Compares random queries with DuckDB. The arguments are a server's port, the first seed and a count.

Each query is written once, in SQL that both understand. `{name}(curve)` marks a costly function of
mordell, and DuckDB looks its values up in a table of PARI's.

The generator keeps clear of the differences that docs/sql.md lists: it never divides integers or
casts a float to one, adds only floats that add exactly, and says where NULLs sort.
"""

import csv
import math
import random
import re
import sys
from collections import Counter
from decimal import Decimal
from pathlib import Path

import duckdb
import psycopg

REFERENCE = Path(__file__).parent.parent / "reference" / "differential.csv"

# Each costly call, the column of PARI's values that it equals, and its kind in this generator.
COSTLY = {
    "conductor({})": ("conductor", "big"),
    "discriminant({})": ("discriminant", "big"),
    "root_number({})": ("root_number", "int"),
    "torsion_order({})": ("torsion_order", "int"),
    "analytic_rank({})": ("analytic_rank", "int"),
    "ap({}, 7)": ("a7", "int"),
    "aplist({}, 12)[5]": ("a11", "int"),
    "round(s0({}, 100) * 64)": ("s0", "float"),
}
KINDS = ["int", "int", "int", "float", "text", "curve", "big"]
FLOATS = ["0.0", "-0.0", "0.5", "1.0", "-1.5", "2.0", "3.0", "'nan'", "'inf'", "'-inf'"]
TEXTS = ["''", "'a'", "'ab'", "'b'", "'B'", "'a%'", "'10'", "'9'"]
COMPARISONS = ["=", "=", "<>", "<", "<=", ">", ">="]
COLUMNS = [("a", "int"), ("b", "int"), ("x", "float"), ("s", "text"), ("c", "curve"), ("d", "big")]

with REFERENCE.open() as file:
    CURVES = list(csv.DictReader(file))


def both(ours, theirs):
    """SQL that differs between the two. It may nest, since only the innermost marks hold no others."""
    return f"⟦{ours}¦{theirs}⟧"


def dialect(sql, side):
    while "⟦" in sql:
        sql = re.sub(r"⟦([^⟦⟧¦]*)¦([^⟦⟧¦]*)⟧", lambda found: found[side + 1], sql)
    return sql


def create_tables(rng):
    """Statements for three tables of several files each, an empty one, and one that has no NULL."""

    def row(nulls):
        def cell(value):
            return "NULL" if rng.random() < nulls else value

        curve = rng.choice(CURVES)
        large = both(f"exact_number('{curve['discriminant']}')", curve["discriminant"])
        cells = [rng.randint(-2, 4), rng.randint(0, 3), f"({rng.choice(FLOATS)})::DOUBLE"]
        cells += [rng.choice(TEXTS), f"'{curve['curve']}'", large]
        return "(" + ", ".join(str(cell(value)) for value in cells) + ")"

    large = both("exact_number(0)", "0::HUGEINT")
    for name, files, rows, nulls in [("t", 3, 4, 0.15), ("u", 2, 4, 0.3), ("v", 1, 5, 0), ("e", 0, 0, 0)]:
        yield f"""CREATE TABLE {name} AS SELECT 0::BIGINT AS a, 0::BIGINT AS b, 0::DOUBLE AS x, '' AS s,
            '' AS c, {large} AS d WHERE false"""
        for _ in range(files):
            yield f"INSERT INTO {name} VALUES {', '.join(row(nulls) for _ in range(rows))}"


class Generator:
    """Makes one query. A scope is a list of (SQL, kind) for the columns in sight."""

    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.names = 0

    def chance(self, p):
        return self.rng.random() < p

    def pick(self, *choices):
        choice = self.rng.choice(choices)
        return choice() if callable(choice) else choice

    def name(self):
        self.names += 1
        return f"r{self.names}"

    def literal(self, kind):
        if self.chance(0.08):
            types = {"int": "BIGINT", "float": "DOUBLE", "big": "BIGINT"}
            return f"NULL::{types.get(kind, 'TEXT')}"
        return {
            "int": lambda: f"({self.rng.randint(-1, 4)})::BIGINT",
            "float": lambda: f"({self.rng.choice(FLOATS)})::DOUBLE",
            "text": lambda: self.rng.choice(TEXTS),
            "curve": lambda: f"'{self.rng.choice(CURVES)['curve']}'",
            "big": lambda: f"({self.rng.choice(CURVES)[self.pick('conductor', 'discriminant')]})",
        }[kind]()

    def leaf(self, kind, scope):
        columns = [sql for sql, found in scope if found == kind]
        return self.rng.choice(columns) if columns and self.chance(0.85) else self.literal(kind)

    def costly(self, kind, scope):
        call, column = self.rng.choice([(call, it[0]) for call, it in COSTLY.items() if it[1] == kind])
        curve = self.leaf("curve", scope)
        return both(call.format(curve), f"pari_{column}({curve})")

    def value(self, kind, scope, depth, subqueries=True):
        if depth <= 0 or self.chance(0.35):
            return self.leaf(kind, scope)

        def of(kind=kind):
            return self.value(kind, scope, depth - 1, subqueries)

        choices = [
            lambda: f"CASE WHEN {self.condition(scope, depth - 1, subqueries)} THEN {of()} ELSE {of()} END",
            lambda: f"{self.pick('coalesce', 'nullif', 'greatest', 'least')}({of()}, {of()})",
        ]
        if subqueries:
            choices.append(lambda: self.scalar_subquery(kind, scope, depth - 1))
        if kind in ("int", "big", "float"):
            choices += [
                lambda: f"({of()} {self.pick('+', '-')} {of()})",
                lambda: f"({of()} * {self.leaf('int', scope)})",
                lambda: f"{self.pick('abs', '-')}({of()})",
                lambda: self.costly(kind, scope),
            ]
        if kind == "int":
            choices += [
                lambda: f"({of()} {self.pick('&', '|')} {of()})",
                lambda: f"({of()} % {self.pick(2, 3)})",
                lambda: f"length({of('text')})::BIGINT",
                lambda: f"sign({of('big')})::BIGINT",
            ]
        elif kind == "float":
            choices.append(lambda: f"({of('int')})::DOUBLE")
        elif kind == "text":
            choices += [lambda: f"({of()} || {of()})", lambda: f"({of(self.pick('int', 'big'))})::TEXT"]
        return self.pick(*choices)

    def condition(self, scope, depth, subqueries=True):
        kind = self.rng.choice(KINDS)

        def of(kind=kind):
            return self.value(kind, scope, depth - 1, subqueries)

        def inner():
            return self.condition(scope, depth - 1, subqueries)

        def maybe_not():
            return self.pick("", "NOT ")

        def rows():
            # The parser takes two opening brackets after IN for a list.
            sql = self.query([kind], depth - 1, scope)
            return f"SELECT * FROM ({sql}) {self.name()}" if sql.startswith("(") else sql

        def compare():
            return f"({of()} {self.rng.choice(COMPARISONS)} {of()})"

        choices = [
            compare,
            compare,
            compare,
            lambda: f"({of()} IS {maybe_not()}NULL)",
            lambda: f"({of()} IS {maybe_not()}DISTINCT FROM {of()})",
            lambda: f"({of()} {maybe_not()}BETWEEN {of()} AND {of()})",
            lambda: f"({of()} {maybe_not()}IN ({', '.join(self.literal(kind) for _ in range(self.pick(1, 2, 5)))}))",
            lambda: f"({of('text')} {maybe_not()}LIKE {self.pick(*TEXTS, chr(39) + '_' + chr(39))})",
        ]
        if depth > 0:
            choices += [
                lambda: f"({inner()} {self.pick('AND', 'OR')} {inner()})",
                lambda: f"({inner()} {self.pick('AND', 'OR')} {inner()})",
                lambda: f"(NOT {inner()})",
                lambda: f"({inner()} IS {maybe_not()}{self.pick('TRUE', 'FALSE', 'NULL')})",
            ]
        if depth > 0 and subqueries:
            choices += [
                lambda: f"({maybe_not()}EXISTS ({rows()}))",
                lambda: f"({of()} {maybe_not()}IN ({rows()}))",
                lambda: f"({of()} {maybe_not()}IN ({rows()}))",
                lambda: f"({of()} {self.rng.choice(COMPARISONS)} {self.pick('ANY', 'ALL')} ({rows()}))",
            ]
        return self.pick(*choices)

    def correlation(self, own, outer):
        kind = self.rng.choice([kind for _, kind in own])
        op = "=" if self.chance(0.6) else self.rng.choice(COMPARISONS)
        return f"{self.leaf(kind, own)} {op} {self.leaf(kind, outer)}"

    def scalar_subquery(self, kind, outer, depth):
        if self.chance(0.3):
            return f"(SELECT * FROM ({self.query([kind], depth, outer)}) {self.name()} ORDER BY 1 NULLS LAST LIMIT 1)"
        tables, scope = self.tables(depth)
        where = f" WHERE {self.correlation(scope, outer)}" if self.chance(0.8) else ""
        return f"(SELECT {self.aggregate(kind, scope)} FROM {tables}{where})"

    def aggregate(self, kind, scope, over=""):
        def of(kind=kind):
            return self.value(kind, scope, 1, False)

        distinct = "DISTINCT " if not over and self.chance(0.25) else ""
        tail = f" FILTER (WHERE {self.condition(scope, 0, False)})" if self.chance(0.2) else ""
        tail += over
        choices = [lambda: f"{self.pick('min', 'max')}({of()}){tail}"]
        if kind == "int":
            choices += [f"count(*){tail}", lambda: f"count({distinct}{of(self.rng.choice(KINDS))}){tail}"]
            choices.append(lambda: f"(sum({distinct}{of()}){tail})::BIGINT")
        elif kind in ("big", "float"):
            choices.append(lambda: f"sum({distinct}{of()}){tail}")
        return self.pick(*choices)

    def order(self, keys):
        return ", ".join(f"{key} {self.pick('ASC', 'DESC')} NULLS {self.pick('FIRST', 'LAST')}" for key in keys)

    def window(self, kind, scope):
        def key():
            return self.value(self.rng.choice(KINDS), scope, 1, False)

        partition = f"PARTITION BY {key()} " if self.chance(0.6) else ""
        if kind == "int" and self.chance(0.3):
            return f"({self.pick('rank', 'dense_rank')}() OVER ({partition}ORDER BY {self.order([key()])}))::BIGINT"
        if self.chance(0.6):
            frame = self.pick("", "", " RANGE BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING")
            order = f"ORDER BY {self.order([key()])}{frame}" if self.chance(0.7) else ""
            return self.aggregate(kind, scope, f" OVER ({partition}{order})")
        # These depend on the order within a tie, so only equal rows may tie.
        columns = [sql for sql, _ in scope]
        order = f"{partition}ORDER BY {self.order(self.rng.sample(columns, len(columns)))}"
        frame = self.pick("1 PRECEDING AND 1 FOLLOWING", "2 PRECEDING AND 1 PRECEDING", "CURRENT ROW AND 2 FOLLOWING")
        if self.chance(0.5):
            return self.aggregate(kind, scope, f" OVER ({order} ROWS BETWEEN {frame})")
        function = self.pick("lag", "lead", "first_value", "last_value")
        frame = f" ROWS BETWEEN {frame}" if "value" in function else ""
        return f"{function}({self.leaf(kind, scope)}) OVER ({order}{frame})"

    def table(self, depth):
        name = self.name()
        if depth <= 0 or self.chance(0.55):
            sql, columns = self.pick("t", "t", "t", "u", "u", "v", "v", "e"), COLUMNS
        else:
            columns = [COLUMNS[0], *self.rng.sample(COLUMNS[1:], self.rng.randint(1, 3))]
            sql = f"({self.query([kind for _, kind in columns], depth - 1, [])})"
        names = ", ".join(column for column, _ in columns)
        return f"{sql} {name}({names})", [(f"{name}.{column}", kind) for column, kind in columns]

    def tables(self, depth):
        sql, scope = self.table(depth)
        if self.chance(0.06):
            other, columns = self.table(depth - 1)
            kind = self.pick("", "LEFT", "RIGHT", "FULL")
            return f"{sql} {kind} JOIN {other} USING (a)", scope + columns
        if self.chance(0.02):
            (other, own), name = self.table(0), self.name()
            item = self.pick(lambda: self.value("int", own, 1, False), lambda: self.aggregate("int", own))
            on = self.pick(f"{own[0][0]} = {scope[0][0]}", lambda: self.correlation(own, scope))
            kind, rows = self.pick("", "LEFT"), f"(SELECT {item} AS b FROM {other} WHERE {on})"
            return f"{sql} {kind} JOIN LATERAL {rows} {name} ON true", [*scope, (f"{name}.b", "int")]
        for _ in range(self.pick(0, 0, 0, 1, 1, 2) if depth > 0 else self.pick(0, 0, 0, 1)):
            other, columns = self.table(depth - 1)
            kind = self.pick("", "", "LEFT", "LEFT", "RIGHT", "FULL", "CROSS")
            on = self.correlation(columns, scope)
            if self.chance(0.35):
                on += f" {self.pick('AND', 'AND', 'OR')} {self.condition(scope + columns, 1, False)}"
            sql += f" {kind} JOIN {other}" + ("" if kind == "CROSS" else f" ON {on}")
            scope = scope + columns
        return sql, scope

    def select(self, kinds, depth, outer):
        tables, scope = self.tables(depth)
        conditions = [self.correlation(scope, outer)] if outer and self.chance(0.75) else []
        if self.chance(0.5):
            conditions.append(self.condition(scope + (outer if self.chance(0.3) else []), depth))
        where = f" WHERE {' AND '.join(conditions)}" if conditions else ""
        tail, shape = "", self.rng.random()
        if shape < 0.3:
            groups = self.rng.sample(scope, min(len(scope), self.pick(0, 1, 1, 2, 2)))
            items = [
                self.leaf(kind, groups) if self.chance(0.5) and groups else self.aggregate(kind, scope) for kind in kinds
            ]
            keys = ", ".join(sql for sql, _ in groups)
            if groups:
                sets = f"GROUPING SETS (({keys}), ({groups[-1][0]}), {self.pick('()', f'({groups[0][0]})')})"
                tail = f" GROUP BY {self.pick(keys, keys, keys, f'ROLLUP({keys})', f'CUBE({keys})', sets)}"
                if "(" in tail and kinds[-1] == "int" and self.chance(0.4):
                    items[-1] = f"grouping({groups[0][0]})::BIGINT"
            if self.chance(0.3):
                tail += f" HAVING {self.condition([*groups, (self.aggregate('int', scope), 'int')], 0, False)}"
                items[0] = self.aggregate(kinds[0], scope)
        elif shape < 0.45:
            items = [self.leaf(kind, scope) for kind in kinds]
            place = self.rng.randrange(len(kinds))
            items[place] = self.window(kinds[place], scope)
        else:
            items = [self.value(kind, scope + (outer if self.chance(0.2) else []), depth) for kind in kinds]
        columns = ", ".join(f"{item} AS k{i}" for i, item in enumerate(items))
        return f"SELECT {'DISTINCT ' if self.chance(0.15) else ''}{columns} FROM {tables}{where}{tail}"

    def query(self, kinds, depth, outer, is_sorted=False):
        if depth > 0 and self.chance(0.18):
            operator = self.pick("UNION", "INTERSECT", "EXCEPT") + self.pick("", " ALL")
            sql = f"({self.query(kinds, depth - 1, outer)}) {operator} ({self.query(kinds, depth - 1, outer)})"
        else:
            sql = self.select(kinds, depth, outer)
        is_cut = self.chance(0.2)
        if is_cut or is_sorted:
            sql += f" ORDER BY {self.order(self.rng.sample(range(1, len(kinds) + 1), len(kinds)))}"
        if is_cut:
            sql += self.pick(" LIMIT 1", " LIMIT 3", " LIMIT 4 OFFSET 1", " OFFSET 2")
        return sql

    def statement(self):
        """A query, and whether the order of its rows is fixed."""
        kinds = [self.rng.choice(KINDS) for _ in range(self.rng.randint(1, 3))]
        is_sorted = self.chance(0.4)
        return self.query(kinds, self.pick(1, 2, 2, 2, 3), [], is_sorted), kinds, is_sorted


def plain(cell, kind):
    if cell is None:
        return "NULL"
    if kind == "float":
        return "NaN" if math.isnan(cell) else repr(float(cell) + 0.0)
    return str(Decimal(cell) + 0 if kind == "int" else cell)


def connect(port):
    ours = psycopg.connect(host="127.0.0.1", port=port, user="anyone", autocommit=True, prepare_threshold=None)
    # A query that never ends must be reported as a failure, with its seed.
    ours.execute("SET statement_timeout = 60000")
    theirs = duckdb.connect(config={"threads": 1})
    # DuckDB is the more reliable oracle without its own optimiser.
    theirs.execute("PRAGMA disable_optimizer")
    for column, kind in COSTLY.values():
        arms = " ".join(f"WHEN '{row['curve']}' THEN {row[column]}" for row in CURVES)
        sql_type = {"int": "BIGINT", "big": "HUGEINT", "float": "DOUBLE"}[kind]
        theirs.execute(f"CREATE MACRO pari_{column}(curve) AS (CASE curve {arms} END)::{sql_type}")
    is_new = not ours.execute("SELECT 1 FROM information_schema.tables WHERE table_name = 't'").fetchall()
    for sql in create_tables(random.Random(0)):
        theirs.execute(dialect(sql, 1))
        if is_new:
            ours.execute(dialect(sql, 0))
    return ours, theirs


def main(port, first, count):
    ours, theirs = connect(port)
    outcomes = Counter()
    for seed in range(first, first + count):
        sql, kinds, is_sorted = Generator(seed).statement()

        def rows(connection, side, sql=sql, kinds=kinds, is_sorted=is_sorted):
            found = connection.execute(dialect(sql, side)).fetchall()
            found = [tuple(map(plain, row, kinds)) for row in found]
            return found if is_sorted else sorted(found)

        try:
            expected = rows(theirs, 1)
        except duckdb.Error:
            outcomes["refused by DuckDB"] += 1
            continue
        try:
            found = rows(ours, 0)
            outcome, detail = "equal" if found == expected else "different", f"{found[:9]} != {expected[:9]}"
        except (psycopg.errors.FeatureNotSupported, psycopg.errors.NumericValueOutOfRange) as error:
            outcome, detail = "refused", str(error)
        except psycopg.Error as error:
            outcome, detail = "failed", str(error)
        outcomes[outcome] += 1
        if outcome != "equal":
            print(f"seed {seed} {outcome}: {detail[:500]!r}\n{dialect(sql, 0)}", file=sys.stderr, flush=True)
    print(dict(outcomes))
    assert outcomes["different"] == outcomes["failed"] == 0
    assert outcomes["refused"] < 0.02 * count and outcomes["equal"] > 0.9 * count


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
