//! Checks that changes of tables lose nothing to other writers or to kills, and cost what they touch.

use std::time::Instant;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::harness::{Sandbox, count_from};

#[test]
fn writers_at_once_lose_no_update() {
    count_at_once(&Sandbox::new());
}

/// Adds to a counter from eight processes at once, while a ninth appends, merges and vacuums. Set
/// `MORDELL_INCREMENTS=100` for a long run.
pub fn count_at_once(sandbox: &Sandbox) {
    let increments = count_from("MORDELL_INCREMENTS", 5);
    sandbox.rows("CREATE TABLE counter AS SELECT 'count' AS name, 0 AS n");
    let adding = "UPDATE counter SET n = n + 1 WHERE name = 'count';".repeat(increments);
    let other =
        "INSERT INTO counter VALUES ('other', 1); OPTIMIZE counter; VACUUM;".repeat(increments);
    let scripts = [&adding; 8].into_iter().chain([&other]);
    let writers = Vec::from_iter(scripts.map(|sql| sandbox.command(&["-c", sql]).spawn().unwrap()));
    for output in writers.into_iter().map(|writer| writer.wait_with_output().unwrap()) {
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
    assert_eq!(
        sandbox.rows("SELECT name, sum(n) FROM counter GROUP BY name ORDER BY name"),
        [format!("count {}", 8 * increments), format!("other {increments}")]
    );
}

/// Set `MORDELL_CHANGE_KILLS=1000` for a long run.
#[test]
fn a_killed_change_leaves_the_old_state_or_the_new() {
    const STATE: &str = "
        SELECT table_name, count(*), sum(row_count) FROM system.files GROUP BY 1 ORDER BY 1;
        SELECT * FROM t ORDER BY x; SELECT * FROM v ORDER BY x; SELECT * FROM spare;
        SELECT is_paused FROM system.jobs";
    let base = Sandbox::new();
    let inserts =
        (1..6).map(|i| format!("INSERT INTO t SELECT value, 0 FROM range({i}00, {i}50);"));
    base.rows(&format!(
        "CREATE TABLE t (x BIGINT, y BIGINT); {}
         CREATE MATERIALIZED VIEW v AS SELECT x, x + y AS z FROM t; UPDATE t SET y = 1 WHERE x % 200 = 1;
         CREATE TABLE spare AS SELECT 1 AS a; CREATE JOB j SCHEDULE '@yearly' AS SELECT 1",
        String::from_iter(inserts)
    ));
    // A renamed table makes the last queries fail, so the state is whatever the script prints.
    let state = |sandbox: &Sandbox| {
        let output = sandbox.command(&["-c", STATE]).output().unwrap();
        [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap())
    };
    let old = state(&base);
    let changes = [
        "UPDATE t SET y = y + x WHERE x % 7 = 0",
        "DELETE FROM t WHERE x % 7 = 0 OR x >= 500",
        "TRUNCATE t",
        "ALTER TABLE t ADD COLUMN w TEXT",
        "ALTER TABLE spare RENAME COLUMN a TO b",
        "ALTER TABLE spare RENAME TO renamed",
        "RESTORE t TO VERSION 4",
        "OPTIMIZE t",
        "REFRESH MATERIALIZED VIEW v",
        "ALTER JOB j PAUSE",
    ];
    let mut random = ChaCha8Rng::seed_from_u64(20);
    let mut committed = 0;
    let kills = count_from("MORDELL_CHANGE_KILLS", 30);
    for change in changes {
        // The kills also fall into a VACUUM that follows the change.
        let script = format!("{change}; VACUUM RETAIN '0 seconds'");
        let (calm, start) = (base.copy(), Instant::now());
        calm.rows(&script);
        let (mut time, new) = (start.elapsed(), state(&calm));
        assert_ne!(old, new);
        let mut killed = 0;
        while killed < kills / changes.len() {
            let sandbox = base.copy();
            let mut child = sandbox.command(&["-c", &script]).spawn().unwrap();
            // The square root makes late kills more likely, because the commits come late.
            let delay = time.mul_f64(1.1 * random.random::<f64>().sqrt());
            std::thread::sleep(delay);
            child.kill().unwrap();
            if child.wait().unwrap().success() {
                time = time.mul_f64(0.95);
                continue;
            }
            killed += 1;
            let found = state(&sandbox);
            committed += usize::from(found == new);
            assert!(found == old || found == new, "{change}, killed after {delay:?}: {found:?}");
            if found == old {
                sandbox.rows(change);
            }
            sandbox.age_leases();
            sandbox.rows("VACUUM");
            assert_eq!(state(&sandbox), new, "{change}, killed after {delay:?}");
        }
    }
    eprintln!("{committed} of {kills} kills came after the commit");
}

#[test]
fn the_log_grows_little_faster_than_the_number_of_commits() {
    let sandbox = Sandbox::new();
    sandbox
        .rows(&format!("CREATE TABLE t (x BIGINT); {}", "INSERT INTO t VALUES (1);".repeat(300)));
    let log = sandbox.files("warehouse/manifests");
    let bytes: u64 = log.iter().map(|file| file.metadata().unwrap().len()).sum();
    // Whole manifests would take 6 MB.
    assert!(bytes < 400_000, "{bytes}");
    for version in [1, 2, 127, 128, 129, 255, 301] {
        let count = format!("SELECT count(*) + 1 FROM t AT (VERSION => {version})");
        assert_eq!(sandbox.rows(&count), [version.to_string()]);
    }
    assert_eq!(sandbox.rows("OPTIMIZE t; VACUUM; SELECT sum(x) FROM t"), ["300"]);
    assert_eq!(sandbox.files("warehouse/tables").len(), 1);
}

#[test]
fn temporary_tables_need_no_right_to_write_and_leave_nothing() {
    let sandbox = Sandbox::new().with_variables([("TMPDIR", "scratch")]);
    std::fs::create_dir(sandbox.path("scratch")).unwrap();
    let sql = "CREATE TEMP TABLE t AS SELECT 1 AS x; UPDATE t SET x = 2; SELECT x FROM t";
    assert_eq!(sandbox.run(&["--read-only", "--format", "csv", "-c", sql]).0, "x\n2\n");
    sandbox.fails(&["-c", &format!("{sql}; SELECT y FROM t")], "no column named y");
    assert!(sandbox.path("scratch").read_dir().unwrap().next().is_none());
    assert!(!sandbox.path("warehouse").exists());

    sandbox.rows("CREATE TABLE t AS SELECT 1 AS x");
    for sql in [
        "UPDATE t SET x = 2",
        "TRUNCATE t",
        "ALTER TABLE t RENAME TO u",
        "RESTORE t TO VERSION 1",
        "OPTIMIZE t",
        "DROP TABLE t",
    ] {
        sandbox.fails(&["--read-only", "-c", sql], "--read-only");
    }
}
