//! Checks that Ctrl-C and `--memory-limit` take effect during planning, and in every operator.

use std::io::{BufRead, BufReader};

use crate::harness::{Background, Sandbox, eventually, signal};

/// Returns a WITH clause of queries from `q0` to `q{last}`. Each query after the first is `step`,
/// in which `previous` stands for the query before it.
fn chain(first: &str, step: &str, last: u32) -> String {
    let link = |i| format!(", q{i} AS ({})", step.replace("previous", &format!("q{}", i - 1)));
    format!("WITH q0 AS ({first}){}", (1..=last).map(link).collect::<String>())
}

#[test]
fn nesting_does_not_multiply_the_work_of_planning() {
    let sandbox = Sandbox::new();
    let sums = chain(
        "SELECT '[0,1]' AS c, value AS x FROM range(3)",
        "SELECT c, x + x - x AS x FROM previous",
        30,
    );
    assert_eq!(
        sandbox.rows(&format!("{sums} SELECT x, s0(c, 10) < 0 FROM q30 WHERE x > 1")),
        ["2 true"]
    );
    let (open, close) = ("(".repeat(22), " BETWEEN false AND true)".repeat(22));
    assert_eq!(sandbox.rows(&format!("SELECT {open}value > 1{close} FROM range(1)")), ["true"]);
    let (open, close) = ("coalesce(".repeat(24), ", NULL)".repeat(24));
    assert_eq!(
        sandbox.rows(&format!("SELECT {open}nullif(value, 1){close} FROM range(2)")),
        ["0", ""]
    );
}

#[test]
fn what_would_pass_the_limit_is_refused() {
    let sandbox = Sandbox::new().with_flags(["--memory-limit", "256M"]);
    let doubling =
        chain("SELECT 1 AS x", "SELECT * FROM previous UNION ALL SELECT * FROM previous", 40);
    let product = vec!["10^99999"; 300].join(" * ");
    let labelled = "(SELECT value % 2 AS rank, range(100) AS f FROM range(10^7))";
    for (sql, expected) in [
        (&*format!("{doubling} SELECT count(*) FROM q40"), "copies of earlier ones"),
        (&format!("SELECT {product}"), "may have 2000000 digits"),
        (&format!("SELECT curve([0, {product}])"), "may have 2000000 digits"),
        ("SELECT cardinality(range(1000000000))", "range would make 8000 MB"),
        (
            "SELECT length(lpad('a', n)) FROM (VALUES (2000000000), (-2000000000)) v(n)",
            "lpad would make 2000 MB",
        ),
        (
            "SELECT * FROM train('m', (SELECT 1 AS rank), features => ['range(3000000)'])",
            "a model takes at most",
        ),
        (
            &format!("SELECT * FROM train('m', {labelled}, features => ['f'])"),
            "training m needs more than --memory-limit",
        ),
        ("SELECT max(s) FROM (SELECT sum(value) OVER () AS s FROM range(10^8))", "--memory-limit"),
        (
            "SELECT * FROM plot('p.svg', (SELECT * FROM range(10^9)), x => 'value', y => 'value')",
            "--memory-limit",
        ),
    ] {
        sandbox.fails(&["-c", sql], expected);
    }
}

#[test]
fn a_list_of_traces_in_a_branch_takes_few_rows_at_a_time() {
    let sql = "EXPLAIN SELECT CASE WHEN value % 2 = 0 THEN aplist([1, value], 100000) END FROM range(9000)";
    assert!(Sandbox::new().rows(sql).concat().contains("SmallBatches"));
}

#[test]
fn a_table_of_ten_thousand_columns_is_imported_and_read() {
    let sandbox = Sandbox::new().with_flags(["--memory-limit", "256M"]);
    let cells = |cell: &dyn Fn(i32) -> String| (0..10_000).map(cell).collect::<Vec<_>>().join(" ");
    let rows =
        [1, 2].map(|k| format!("[0,0,0,0,{k}] {}", cells(&|i| (i * k % 97 - 40).to_string())));
    let text = format!("curve {}\n{}", cells(&|i| format!("t{i}")), rows.join("\n"));
    sandbox.write("wide.tsv", text.replace(' ', "\t"));
    sandbox.run(&["import", "wide.tsv", "--into", "wide"]);
    assert!(sandbox.rows("SELECT * FROM wide") == rows);
    assert!(
        sandbox.rows("SELECT * FROM wide WHERE t1 > -40 ORDER BY t2 DESC LIMIT 1") == rows[1..]
    );
}

/// Each of these queries would run for hours.
#[test]
fn an_interrupt_stops_a_join_a_window_the_planner_and_a_descent() {
    let sandbox = Sandbox::new();
    let columns: String = (0..100_000).map(|i| format!("{i} AS c{i}, ")).collect();
    for endless in [
        "SELECT count(*) FROM range(10^7) a, range(10^7) b WHERE a.value + b.value = -1",
        "SELECT max(m) FROM (SELECT median(value) OVER (ORDER BY value ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING) AS m FROM range(2000000))",
        &format!("SELECT {columns} 0"),
        "SELECT proven_rank([1, 10^10 + value], 6) FROM range(1000)",
    ] {
        sandbox.write("script.sql", format!("SELECT 1; {endless}"));
        let mut child = Background(sandbox.command(&["-f", "script.sql"]).spawn().unwrap());
        BufReader::new(child.0.stdout.as_mut().unwrap())
            .lines()
            .find(|line| line.as_ref().unwrap() == "(1 row)");
        std::thread::sleep(std::time::Duration::from_secs(1));
        signal(&child.0, "INT");
        eventually(|| child.0.try_wait().unwrap().is_some());
        assert_eq!(child.0.wait().unwrap().code(), Some(130));
    }
}
