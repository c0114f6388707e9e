//! Reproduces PARI's values and the published figures through SQL.

use crate::harness::{PROGRAM, Sandbox, reference, repository, shared};

#[test]
fn the_oracle_agrees() {
    let sandbox = Sandbox::new();
    for (file, agrees) in [
        ("sums", "abs(s0(curve, bound) - s0) < 1e-9 AND abs(s5(curve, bound) - s5) < 1e-9"),
        ("traces", "ap(curve, p) = ap"),
        (
            "local",
            "minimal_model(curve) = minimal_model AND conductor_text(curve) = conductor::TEXT AND root_number(curve) = root_number",
        ),
        (
            "ranks",
            "conductor(curve) = conductor AND root_number(curve) = root_number AND analytic_rank(curve) = rank",
        ),
        ("ranks_height_1e17", "conductor(curve) = conductor AND root_number(curve) = root_number"),
        ("leading", "analytic_rank(curve) = rank"),
    ] {
        let own = Some(reference(&format!("{file}.csv"))).filter(|_| file != "ranks");
        for path in own.into_iter().chain(shared(&format!("oracle/{file}.csv"))) {
            sandbox.run(&["import", &path, "--into", "t", "--replace"]);
            assert_eq!(
                sandbox.rows(&format!("SELECT bool_and(({agrees}) IS TRUE) FROM t")),
                ["true"],
                "{path}"
            );
        }
    }
}

#[test]
fn mcc_of_confusion_matrices() {
    let values = |file: &str| {
        let cells = std::fs::read_to_string(file).unwrap();
        let row = |line: &str| format!("('{})", line.replacen(',', "',", 1));
        Vec::from_iter(cells.lines().skip(1).map(row)).join(",")
    };
    let sql = format!(
        "SELECT abs(mcc(t, p, n) - max(expected)) < 1e-11 FROM (VALUES {}) v(model, t, p, n, expected) GROUP BY model",
        values(&reference("confusion.csv"))
    );
    assert_eq!(Sandbox::new().rows(&sql), ["true"; 5]);

    let Some(published) = shared("published/confusion.csv") else { return };
    let sql = format!(
        "SELECT model, round(mcc(t, p, percent), 4) FROM (VALUES {}) v(model, t, p, percent) GROUP BY model ORDER BY model",
        values(&published)
    );
    assert_eq!(
        Sandbox::new().rows(&sql)[1..],
        [
            "top both all 0.7956",
            "top s0 1000 0.3095",
            "uniform both all 0.8564",
            "uniform s0 1000 0.3596"
        ]
    );
}

#[test]
fn the_reproduction_runs_small_and_does_nothing_twice() {
    let sandbox = Sandbox::new();
    let reproduce = || {
        let mut script = sandbox.program(repository("sql/reproduce/run").to_str().unwrap());
        let output = script.args(["--small", "it's out"]).env("MORDELL", PROGRAM).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        sandbox.rows("SELECT name, trained_at, (SELECT count(*) FROM outcomes) FROM system.models ORDER BY name")
    };
    assert_eq!(reproduce(), reproduce());
    // The file has a header, 48 networks, three scores in each of two bands, and two learned sums.
    let scores = std::fs::read_to_string(sandbox.path("it's out/scores.csv")).unwrap();
    assert_eq!(scores.lines().count(), 1 + 48 + 6 + 2);
    assert_eq!(std::fs::read_dir(sandbox.path("it's out")).unwrap().count(), 1 + 12);
}
