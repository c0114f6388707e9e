//! Checks that random queries give the same rows on a cluster as in one process.
//!
//! `MORDELL_QUERIES` sets the number of queries.

use mordell::Session;
use mordell::arrow::util::pretty::pretty_format_batches;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::cluster::SMALL_TASKS;
use crate::harness::Sandbox;
use crate::members::Cluster;

/// The innermost queries, each of which has the integer columns a and b.
const SOURCES: &[&str] = &[
    "SELECT a, b FROM t",
    "SELECT 7 AS a, 3 AS b",
    "SELECT a, b FROM t WHERE b = 2",
    "SELECT a, b FROM t WHERE false",
    "SELECT a, b FROM t WHERE a > 1000",
    "SELECT a4 AS a, a6 AS b FROM height_curves(2000)",
    "SELECT value AS a, value % 11 AS b FROM range(150)",
    "SELECT p AS a, p % 4 AS b FROM primes(700)",
    "SELECT t AS a, t % 9 AS b FROM family('[t, 1]', numerators => [-60, 60])",
    "SELECT * FROM (VALUES (1, 2), (3, NULL), (1, 2)) v(a, b)",
];

/// Deterministic queries that compute the columns a and b from the subqueries `$x` and `$y`.
const STEPS: &[&str] = &[
    "SELECT a, aplist([a, 1], 30)[10] AS b FROM $x x",
    "SELECT a, b FROM $x x WHERE s0([b, 1], 50) < 0",
    "SELECT a, root_number([a, 1]) AS b FROM $x x",
    "SELECT a, b FROM $x x WHERE b % 3 <> 0",
    "SELECT a, b FROM $x x ORDER BY b, a LIMIT 120",
    "SELECT a, b FROM $x x ORDER BY a DESC, b LIMIT 150 OFFSET 7",
    "SELECT a, b FROM $x x ORDER BY b DESC, a OFFSET 30",
    "SELECT a, b FROM $x x ORDER BY s5([a, 1], 40), a, b LIMIT 110",
    "SELECT count(*) AS a, 0 AS b FROM (SELECT * FROM $x x LIMIT 105) l",
    "SELECT b AS a, count(*) AS b FROM $x x GROUP BY x.b",
    "SELECT max(a) AS a, count(DISTINCT b) AS b FROM $x x",
    "SELECT DISTINCT a % 50 AS a, b FROM $x x",
    "SELECT a, row_number() OVER (ORDER BY a, b)::BIGINT AS b FROM $x x",
    "SELECT a, sum(a) OVER (PARTITION BY b ORDER BY a) % 1000 AS b FROM $x x",
    "SELECT * FROM $x x UNION ALL SELECT * FROM $y y",
    "SELECT * FROM $x x UNION SELECT * FROM $y y",
    "SELECT * FROM $x x EXCEPT SELECT * FROM $y y",
    "SELECT DISTINCT x.a, y.b FROM $x x JOIN $y y ON x.a = y.a",
    "SELECT x.a, count(y.b) AS b FROM $x x LEFT JOIN $y y ON x.b = y.a GROUP BY x.a",
    "SELECT DISTINCT x.b AS a, y.b FROM $x x FULL JOIN $y y ON x.a = y.a",
    "SELECT x.a, count(y.a) AS b FROM $x x LEFT JOIN $y y ON x.a > y.a + 20 GROUP BY x.a",
    "SELECT x.b AS a, count(*) AS b FROM $x x, $y y GROUP BY x.b",
    "SELECT a, b FROM $x x WHERE a IN (SELECT b FROM $y y)",
    "SELECT a, b FROM $x x WHERE a NOT IN (SELECT b FROM $y y)",
    "SELECT a, b FROM $x x WHERE NOT EXISTS (SELECT 1 FROM $y y WHERE y.a > x.a + 50)",
    "SELECT a, b - (SELECT min(a) FROM $y y) AS b FROM $x x",
];

fn query(random: &mut ChaCha8Rng, depth: u32) -> String {
    if depth == 0 {
        return SOURCES.choose(random).unwrap().to_string();
    }
    let (step, other) = (STEPS.choose(random).unwrap(), random.random_range(0..depth));
    let [x, y] = [depth - 1, other].map(|depth| format!("({})", query(random, depth)));
    step.replace("$x", &x).replace("$y", &y)
}

#[tokio::test(flavor = "multi_thread")]
async fn random_queries_give_the_same_rows() {
    let (cluster, sandbox) = (Cluster::start(3), Sandbox::new());
    let open = || Session::open(sandbox.path("warehouse").to_str().unwrap()).unwrap();
    let (here, there) = (open(), open().on_cluster(&cluster.address).unwrap());
    there.query(SMALL_TASKS).await.unwrap();
    let table =
        "CREATE TABLE t AS SELECT a6 AS a, nullif(conductor % 13, 1) AS b FROM height_curves(3000)";
    there.query(table).await.unwrap();
    let count = std::env::var("MORDELL_QUERIES").map_or(30, |count| count.parse().unwrap());
    let mut compared = 0;
    for seed in 0..count {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let sql =
            format!("SELECT * FROM ({}) q ORDER BY a, b", query(&mut random, 2 + seed as u32 % 3));
        // A few queries are skipped, because DataFusion cannot plan them even in one process.
        let Ok(expected) = here.query(&sql).await else { continue };
        let found = there.query(&sql).await.unwrap_or_else(|error| panic!("{sql}: {error}"));
        let [expected, found] = [expected, found].map(|mut batches| {
            batches.retain(|batch| batch.num_rows() > 0);
            pretty_format_batches(&batches).unwrap().to_string()
        });
        assert!(expected == found, "{sql}");
        compared += 1;
    }
    assert!(compared > count * 9 / 10, "{compared}");
}
