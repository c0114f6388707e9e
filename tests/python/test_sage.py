"""Passes Sage's objects as parameters, in code that has been through Sage's preparser."""

import re

from sage.repl.preparse import preparse


def run_sage(code, db):
    names = {}
    exec("from sage.all__sagemath_schemes import *\nimport mordell, pytest", names)  # noqa: S102
    exec(preparse(code), names | {"db": db})  # noqa: S102


def test_curves_points_and_numbers_agree_with_sages_own(db):
    run_sage(
        """
E = EllipticCurve([1/2, 0, 1, -7/3, 10^30 + 1])
F = EllipticCurve([0, 0, 1, -7, 6])
P, Q = F(0, 2), F(1, 0)
[row] = db.sql("SELECT j_invariant($1), ap($1, $2), $3 * 3, $4, points_rank($5, $6)",
    [E, 101, 2^200 / 3, 0.25, F, [P, Q, 5 * P - Q, 0 * P]]).fetchall()
assert (QQ(row[0]), *row[1:]) == (E.j_invariant(), E.ap(101), 2^200, 0.25, 2)
[(total,)] = db.sql("SELECT add_points($1, $2, $3)", [F, 3 * P, Q]).fetchall()
assert total == "[%s,%s]" % (3 * P + Q).xy()
assert mordell.aplist([E, F, F.ainvs()], 10^2).tolist() == [list(map(int, C.aplist(100))) for C in (E, F, F)]
db.register("mine", {"curve": [E, F], "n": [2^70, 3], "q": [1/2, 3]})
assert db.sql("SELECT conductor(curve), n + q FROM mine WHERE n = 3").fetchall() == [(5077, 6)]
assert sum(len(it["value"]) for it in db.sql("SELECT * FROM range($1)", [9]).numpy_batches(4)) == 9
with pytest.raises(TypeError, match="over Q"):
    db.sql("SELECT conductor($1)", [F.change_ring(GF(5))])
""",
        db,
    )


def test_the_manuals_sage_code_runs(db, repository):
    [code] = re.findall(r"```sage\n(.*?)```", (repository / "docs/python.md").read_text(), re.DOTALL)
    run_sage(code, db)
