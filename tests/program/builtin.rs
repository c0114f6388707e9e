//! Tests the built-in model on curves that it was not trained on, whose ranks come from 2-descent.

use crate::harness::{Sandbox, reference, repository, shared};

/// Returns a sandbox for each file of this name, with its curves in the table `t`.
fn imported(name: &str) -> impl Iterator<Item = Sandbox> {
    [reference(name)].into_iter().chain(shared(&format!("oracle/{name}"))).map(sandbox_with)
}

fn sandbox_with(file: String) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.run(&["import", &file, "--into", "t"]);
    sandbox
}

#[test]
fn it_is_accurate_and_right_when_it_is_sure() {
    let scores = "SELECT mcc(rank, predicted_rank) >= 0.98,
            avg((rank = predicted_rank)::INT) FILTER (WHERE confidence > 0.99) >= 0.99
        FROM predict('builtin', 't')";
    let others = ["oracle/ranks_families.csv", "oracle/ranks_twists.csv"];
    let others = others.into_iter().flat_map(shared).map(sandbox_with);
    for sandbox in imported("ranks_height_1e17.csv").chain(others) {
        assert_eq!(sandbox.rows(scores), ["true true"]);
    }
}

/// A quick descent leaves the ranks 0 and 2 open for each of these curves, so the network decides.
/// PARI finds L(E, 1) = 4.02 for the first curve, and two independent points on the second.
#[test]
fn the_network_tells_a_large_sha_from_large_generators() {
    let rows = Sandbox::new().rows(
        "SELECT predicted_rank, basis LIKE 'network%' FROM predict('builtin', (SELECT * FROM
            (VALUES (1, '[0,0,0,-4584,-528748]'), (2, '[0,-1,1,-46315742210,-6948983088053901]')) v(n, curve)))
        ORDER BY n",
    );
    assert_eq!(rows, ["0 true", "2 true"]);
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
