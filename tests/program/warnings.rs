//! Checks that models warn when they cannot be trusted, and are not misled by features that only
//! appear to be informative.

use crate::harness::{Sandbox, repository};
use crate::members::Cluster;

/// A curve of conductor near 10^32, for which the built-in model runs no descent.
const LARGE_CURVE: &str = "[0,0,0,-1,1000000000000001]";

fn notes(sandbox: &Sandbox, sql: &str) -> String {
    sandbox.run(&["-c", sql]).1
}

#[test]
fn predictions_outside_the_training_range_are_counted_once() {
    let cluster = Cluster::start(1);
    for sandbox in [Sandbox::new(), Sandbox::new().with_flags(["--cluster", &cluster.address])] {
        sandbox.rows(&format!("CREATE TABLE t AS SELECT * FROM (VALUES ('{LARGE_CURVE}'), ('[0,1]'), ('{LARGE_CURVE}')) v(curve)"));
        for sql in [
            "SELECT predict_rank(curve) FROM t",
            "CREATE TABLE u AS SELECT * FROM predict('builtin', 't')",
        ] {
            let notes = notes(&sandbox, sql);
            assert!(
                notes.starts_with("warning: 2 predictions are for curves outside")
                    && notes.lines().count() == 1,
                "{notes}"
            );
        }
        assert_eq!(notes(&sandbox, "SELECT predict_rank('[0,1]')"), "");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_program_gets_the_warnings_of_its_last_statement() {
    let sandbox = Sandbox::new();
    let session = mordell::Session::open(sandbox.path("w").to_str().unwrap()).unwrap();
    session.query(&format!("SELECT predict_rank('{LARGE_CURVE}')")).await.unwrap();
    assert!(session.warnings()[0].starts_with("1 prediction is"));
    session.query("SELECT 1").await.unwrap();
    assert!(session.warnings().is_empty());
}

#[test]
fn training_warns_of_a_useless_model_and_of_a_lopsided_split() {
    let train = |rows: &str, count: u32| {
        let sql = format!(
            "SELECT * FROM train('m', (SELECT {rows} FROM range({count})), features => ['x'], hidden => [8])"
        );
        notes(&Sandbox::new(), &sql)
    };
    assert_eq!(train("value AS x, value / 2000 AS rank", 4000), "");
    assert!(
        train("value AS x, (value % 7 = 0)::INT AS rank", 4000)
            .contains("no better than always giving the commonest label, 0")
    );
    assert!(train("value % 2 AS x, value % 2 AS rank", 16).contains("the split is lopsided"));
}

#[test]
fn a_constant_root_number_is_not_taken_for_the_parity_of_the_label() {
    let sandbox = Sandbox::new();
    sandbox.rows(
        "CREATE TABLE t AS SELECT CASE WHEN value % 200 = 0 THEN 5 ELSE 1 + value % 4 END AS torsion_order,
             1 AS root_number FROM range(20000);
         SELECT * FROM train('m', 't', label => '(torsion_order >= 5)::int', features => ['torsion_order', 'root_number'])",
    );
    let wrong =
        "SELECT count(*) FROM predict('m', 't') WHERE predicted_rank <> (torsion_order >= 5)::int";
    assert_eq!(sandbox.rows(wrong), ["0"]);
}

#[test]
fn coarse_features_are_split_by_row_and_judged_by_their_own_label() {
    let sandbox = Sandbox::new();
    sandbox.run(&["load", "lmfdb", "--from", repository("tests/reference").to_str().unwrap()]);
    sandbox.rows("CREATE TABLE t AS SELECT l.* FROM lmfdb l, range(20)");
    let features =
        [101, 103, 107, 109, 113, 127].map(|p| format!("'ap(curve, {p}) & 1'")).join(", ");
    for seed in 0..4 {
        let sql = format!(
            "SELECT validation_rows * 1.0 / (training_rows + validation_rows) BETWEEN 0.08 AND 0.12, validation_mcc > 0.2
             FROM train('m', 't', label => 'torsion_order', features => [{features}], seed => {seed}, epochs => 10)"
        );
        assert_eq!(sandbox.rows(&sql), ["true true"]);
    }
    let cells = |input: &str| sandbox.rows(&format!("SELECT * FROM confusion_matrix({input})"));
    let expected = cells("(SELECT * FROM predict('m', 'lmfdb')), 'torsion_order'");
    assert_eq!(cells("(SELECT * FROM predict('m', 'lmfdb'))"), expected);
    sandbox.rows("CREATE TABLE p AS SELECT * FROM predict('m', 'lmfdb')");
    assert_eq!(cells("'p'"), expected);
    assert_eq!(cells("'p', predicted => 'predicted_rank'"), expected);
    let without_label = "SELECT * FROM confusion_matrix((SELECT rank, predicted_rank FROM p))";
    assert!(notes(&sandbox, without_label).contains("the model predicts 'torsion_order'"));
}
