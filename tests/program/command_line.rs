//! Tests the command line: flags, output formats, signals and pipes.

use std::io::{BufRead, BufReader, Read};
use std::process::Command;

use crate::harness::Sandbox;

/// A query that would run for half an hour.
pub const ENDLESS: &str = "SELECT s0('[0,0,1,-1,0]', 2e9);";

#[test]
fn each_format() {
    let sql =
        "SELECT * FROM (VALUES (0.1 + 0.2, 'a,\"b\"\tc', [1, 2]), (NULL, '', NULL)) v(x, t, l)";
    let first = r#"{"x":0.30000000000000004,"t":"a,\"b\"\tc","l":[1,2]}"#;
    let second = r#"{"x":null,"t":"","l":null}"#;
    for (format, expected) in [
        ("csv", "x,t,l\n0.30000000000000004,\"a,\"\"b\"\"\tc\",\"[1, 2]\"\n,\"\",\n".to_owned()),
        ("tsv", "x\tt\tl\n0.30000000000000004\ta,\"b\"\\tc\t[1, 2]\n\t\t\n".to_owned()),
        ("ndjson", format!("{first}\n{second}\n")),
        ("json", format!("[\n{first},\n{second}\n]\n")),
    ] {
        assert_eq!(Sandbox::new().run(&["--format", format, "-c", sql]), (expected, String::new()));
    }
    let (table, _) = Sandbox::new().run(&["-c", "SELECT ap('[0,1]', 7), 'x' AS t"]);
    assert_eq!(table, "ap('[0,1]', 7) | t\n---------------+--\n            -4 | x\n(1 row)\n");
}

#[test]
fn many_batches_and_none_have_one_header() {
    let sandbox = Sandbox::new();
    for (condition, count) in [("true", 78_498), ("p < 0", 0)] {
        let sql = format!("SELECT p FROM primes(1e6) WHERE {condition}");
        let run = |format| sandbox.run(&["--format", format, "-c", &sql]).0;
        assert_eq!(run("csv").lines().count(), 1 + count);
        assert_eq!(run("table").lines().count(), 3 + count);
        assert_eq!(
            serde_json::from_str::<Vec<serde_json::Value>>(&run("json")).unwrap().len(),
            count
        );
    }
    assert!(!sandbox.path("warehouse").exists(), "reading creates nothing");
}

#[test]
fn a_script_stops_at_its_first_error_and_names_the_line() {
    let sandbox = Sandbox::new();
    sandbox.write("job.sql", "\u{feff}CREATE TABLE a AS SELECT 1 AS x;\n\n-- next\nSELECT ap('[0,1]', 4);\nDROP TABLE a;");
    sandbox.fails(&["-f", "job.sql"], "error: job.sql line 4: 4 is not a prime");
    sandbox.write("query.sql", "SELECT x FROM a");
    let script = std::fs::File::open(sandbox.path("query.sql")).unwrap();
    assert_eq!(
        sandbox.command(&["--format", "csv"]).stdin(script).output().unwrap().stdout,
        b"x\n1\n"
    );

    sandbox.fails(&["-c", "SELECT 1;\nSELECT 'open"], "Line: 2");
    sandbox.fails(&["-f", "absent.sql"], "absent.sql");
    sandbox.fails(&["--threads", "0", "-c", "SELECT 1"], "--threads");
    sandbox.fails(&["--memory-limit", "lots", "-c", "SELECT 1"], "such as 4G");
    sandbox.fails(&["--warehouse", "job.sql", "-c", "SELECT 1"], "this is a file");
    sandbox.fails(&["-c", &format!("SELECT {}1", "1 + ".repeat(20_000))], "operators in a row");
    assert_eq!(sandbox.rows(&format!("SELECT {}1", "1 + ".repeat(49))), ["50"]);
}

#[test]
fn threads_and_memory_change_no_digit() {
    let sandbox = Sandbox::new();
    let sql = "SELECT curve, s0(curve, 3000), s5(curve, 3000), aplist(curve, 2000)[303] FROM height_curves(1e5) ORDER BY a4, a6";
    let expected = sandbox.run(&["--threads", "1", "-c", sql]);
    assert!(sandbox.run(&["--threads", "3", "--memory-limit", "64M", "-c", sql]) == expected);
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let sandbox = Sandbox::new();
    let mut child =
        sandbox.command(&["--format", "csv", "-c", "SELECT * FROM primes(2e9)"]).spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}

#[test]
fn an_interrupt_ends_a_script_and_writes_nothing() {
    let sandbox = Sandbox::new();
    let mut child = sandbox
        .command(&["-c", &format!("SELECT 1; CREATE TABLE t AS {ENDLESS}")])
        .spawn()
        .unwrap();
    BufReader::new(child.stdout.as_mut().unwrap())
        .lines()
        .find(|line| line.as_ref().unwrap() == "(1 row)");
    Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(130));
    sandbox.fails(&["-c", "SELECT * FROM t"], "no table or view named t");
}

#[test]
fn the_demo_needs_nothing_and_leaves_nothing() {
    let sandbox = Sandbox::new();
    let (output, _) = sandbox.run(&["demo", "--format", "csv"]);
    let mcc: f64 = output.lines().last().unwrap().parse().unwrap();
    assert!(mcc > 0.9, "{output}");
    assert!(!sandbox.path("warehouse").exists());
}
