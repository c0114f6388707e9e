//! Tests the built-in model on curves that it was not trained on, whose ranks come from 2-descent.

use crate::harness::{Sandbox, reference, repository, shared};

/// Returns a sandbox for each file of this name, with its curves in the table `t`.
fn imported(name: &str) -> impl Iterator<Item = Sandbox> {
    [reference(name)].into_iter().chain(shared(&format!("oracle/{name}"))).map(|file| {
        let sandbox = Sandbox::new();
        sandbox.run(&["import", &file, "--into", "t"]);
        sandbox
    })
}

#[test]
fn it_is_accurate_and_calibrated_at_height_1e17() {
    for sandbox in imported("ranks_height_1e17.csv") {
        let row = sandbox.rows(
            "SELECT mcc(rank, predicted_rank), avg((rank = predicted_rank)::INT) FILTER (WHERE confidence BETWEEN 0.85 AND 0.95)
             FROM predict('builtin', 't')",
        );
        let [mcc, right]: [f64; 2] =
            [0, 1].map(|i| row[0].split(' ').nth(i).unwrap().parse().unwrap());
        assert!(mcc >= 0.88 && (0.87..=0.93).contains(&right), "{row:?}");
    }
}

#[test]
fn it_knows_the_record_curves_for_what_they_are() {
    let misses = "SELECT * FROM (SELECT rank, predict_rank(curve) AS guess FROM t)
        WHERE CASE WHEN rank <= 11 THEN abs(guess - rank) > 2 ELSE guess < 10 END";
    for sandbox in imported("high_ranks.csv") {
        assert_eq!(sandbox.rows(misses), [""; 0]);
    }
}

#[test]
fn the_script_that_beats_the_published_scores_runs() {
    let sandbox = Sandbox::new();
    sandbox.run(&["load", "balakrishnan", "--max-height", "2e6"]);
    sandbox.run(&[
        "import",
        repository("tests/reference/leading.csv").to_str().unwrap(),
        "--into",
        "known",
    ]);
    sandbox.rows("CREATE TABLE tests AS SELECT curve, conductor(curve)::BIGINT AS conductor, rank FROM known WHERE conductor(curve) < 1e9 AND rank < 3");
    let (output, _) =
        sandbox.run(&["--format", "tsv", "-f", repository("sql/beyond.sql").to_str().unwrap()]);
    let score = output
        .lines()
        .rfind(|line| line.starts_with("to_1e5"))
        .and_then(|line| line.rsplit('\t').next());
    assert!(score.unwrap().parse::<f64>().unwrap() > 0.8, "{output}");
}
