//! Checks that a kill, a full disk or a lack of memory leaves either the old state or the new one,
//! and that VACUUM damages neither.

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::time::Instant;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::harness::{PROGRAM, Sandbox, count_from, eventually, signal};

const GROW: &str =
    "INSERT INTO t SELECT curve([1, value]), value, value % 3 FROM generate_series(1, 140000)";

const TRAIN: &str =
    "SELECT * FROM train('m', (SELECT * FROM t WHERE x < 9000), features => ['x'], hidden => [16])";

/// Queries that summarise everything that is stored.
const STATE: &str = "
    SELECT count(*), sum(x), count(DISTINCT x) FROM t;
    SELECT count(*), sum(x), sum((s * 1e9)::BIGINT) FROM v;
    SELECT count(*), sum(conductor * (rank + 1)) FROM balakrishnan;
    SELECT probabilities FROM predict('m', (SELECT 7 AS x))";

/// Returns a warehouse whose view `v` is 140,000 rows behind its table `t`.
fn stale() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.run(&["load", "balakrishnan", "--max-height", "100"]);
    sandbox.rows(&format!(
        "CREATE TABLE t AS SELECT curve([0, value]) AS curve, value AS x, value % 2 AS rank FROM generate_series(1, 50);
         CREATE MATERIALIZED VIEW v AS SELECT x, s0(curve, 300) AS s FROM t WHERE x % 5 > 0;
         {TRAIN}; {GROW}"
    ));
    sandbox
}

/// Asserts that VACUUM leaves just the files that the tables and models need.
fn assert_tidy(sandbox: &Sandbox) {
    sandbox.age_leases();
    sandbox.rows("VACUUM");
    let mut live = sandbox.rows("SELECT path FROM system.files");
    live.sort();
    let real = |path: &std::path::PathBuf| path.canonicalize().unwrap().display().to_string();
    assert_eq!(sandbox.files("warehouse/tables").iter().map(real).collect::<Vec<_>>(), live);
    assert_eq!(
        sandbox.files("warehouse/models").len(),
        sandbox.rows("SELECT * FROM system.models").len()
    );
    assert!(
        sandbox.files("warehouse/staging").is_empty()
            && sandbox.files("warehouse/leases").is_empty()
    );
}

/// Set `MORDELL_KILLS=200` for a long run.
#[test]
fn a_kill_at_any_moment_leaves_the_old_state_or_the_new() {
    let kills = count_from("MORDELL_KILLS", 16);
    let (base, mut random) = (stale(), ChaCha8Rng::seed_from_u64(5));
    let old = base.rows(STATE);
    let works: [&[&str]; 4] = [
        &["load", "balakrishnan", "--max-height", "3e5"],
        &["-c", GROW],
        &["-c", "REFRESH MATERIALIZED VIEW v"],
        &["-c", TRAIN],
    ];
    for work in works {
        let (calm, start) = (base.copy(), Instant::now());
        calm.run(work);
        let (mut time, new) = (start.elapsed(), calm.rows(STATE));
        assert_ne!(old, new);
        let mut killed = 0;
        while killed < kills / works.len() {
            let sandbox = base.copy();
            let mut child = sandbox.command(work).spawn().unwrap();
            // The square root makes late kills more likely, because the commits come late.
            let delay = time.mul_f64(1.1 * random.random::<f64>().sqrt());
            std::thread::sleep(delay);
            child.kill().unwrap();
            if child.wait().unwrap().success() {
                time = time.min(delay);
                continue;
            }
            killed += 1;
            if killed % 2 == 0 {
                sandbox.age_leases();
                sandbox.rows("VACUUM");
            }
            if sandbox.rows(STATE) == old {
                sandbox.run(work);
            }
            assert_tidy(&sandbox);
            assert_eq!(sandbox.rows(STATE), new, "{work:?}, killed after {delay:?}");
        }
    }
}

#[test]
fn a_refresh_goes_on_from_its_parts_and_reads_only_new_rows() {
    let sandbox = stale();
    let old_rows = sandbox.rows("SELECT path FROM system.files WHERE table_name = 'v'");
    sandbox.rows("REFRESH MATERIALIZED VIEW v");
    // Removing the last manifest simulates a kill just before it was written.
    fs::remove_file(sandbox.files("warehouse/manifests").last().unwrap()).unwrap();
    assert_eq!(sandbox.rows("SELECT path FROM system.files WHERE table_name = 'v'"), old_rows);

    // The first file is corrupted, so a refresh that read it would fail.
    let first =
        &sandbox.rows("SELECT path FROM system.files WHERE table_name = 't' AND row_count = 50")[0];
    let whole = fs::read(first).unwrap();
    fs::write(first, [&[0; 300], &whole[300..]].concat()).unwrap();
    sandbox.fails(&["-c", "SELECT curve FROM t"], ".parquet");
    sandbox.rows("VACUUM; INSERT INTO t VALUES ('[2,3]', 1, 0); REFRESH MATERIALIZED VIEW v");
    fs::write(first, whole).unwrap();

    assert_eq!(
        sandbox.rows("SELECT rows_read FROM system.materialized_views"),
        [(140_001 - 2 * 65_536).to_string()]
    );
    let sums =
        |from: &str| sandbox.rows(&format!("SELECT count(*), sum((s * 1e9)::BIGINT) FROM {from}"));
    assert_eq!(sums("v"), sums("(SELECT s0(curve, 300) AS s FROM t WHERE x % 5 > 0)"));
}

#[test]
fn refreshes_at_once_add_each_row_once() {
    let sandbox = stale();
    let refreshes =
        [(); 3].map(|()| sandbox.command(&["-c", "REFRESH MATERIALIZED VIEW v"]).spawn().unwrap());
    refreshes.into_iter().for_each(|mut child| assert!(child.wait().unwrap().success()));
    assert_eq!(sandbox.rows("SELECT count(*) FROM v"), ["112040"]);
}

#[test]
fn vacuum_spares_a_running_reader_and_foreign_files() {
    let sandbox = Sandbox::new();
    let part = "SELECT value AS x FROM generate_series(1, 100000)";
    sandbox.rows(&format!("CREATE TABLE t AS {part}; INSERT INTO t {part}; INSERT INTO t {part}"));
    sandbox.write("warehouse/tables/t/notes.txt", "mine");
    // The reader blocks once its output pipe is full.
    let mut reader = sandbox
        .command(&["--threads", "1", "--format", "csv", "-c", "SELECT * FROM t"])
        .spawn()
        .unwrap();
    let mut output = BufReader::new(reader.stdout.take().unwrap());
    output.read_exact(&mut [0; 2]).unwrap();
    sandbox.rows("DROP TABLE t; VACUUM");
    assert_eq!(sandbox.files("warehouse/tables").len(), 4);
    assert_eq!(output.lines().count(), 300_000);
    assert!(reader.wait().unwrap().success());

    sandbox.rows("VACUUM; CREATE TABLE u AS SELECT 1 AS x");
    assert_eq!(sandbox.files("warehouse/tables/t"), [sandbox.path("warehouse/tables/t/notes.txt")]);
    assert_eq!(sandbox.files("warehouse/manifests").len(), 5);

    fs::remove_file(&sandbox.files("warehouse/manifests")[2]).unwrap();
    sandbox.fails(&["-c", "VACUUM"], "000000000003.json: the file is missing");
    assert_eq!(sandbox.files("warehouse/tables/u").len(), 1);
}

#[test]
fn a_writer_that_slept_past_its_lease_cannot_commit() {
    let sandbox = Sandbox::new();
    sandbox.rows("CREATE TABLE t AS SELECT 0.0 AS x");
    let writer = sandbox.command(&["-c", "INSERT INTO t SELECT s0('[1,1]', 2e7)"]).spawn().unwrap();
    eventually(|| !sandbox.files("warehouse/leases").is_empty());
    signal(&writer, "STOP");
    assert_tidy(&sandbox);
    signal(&writer, "CONT");
    let stderr = String::from_utf8(writer.wait_with_output().unwrap().stderr).unwrap();
    assert!(stderr.contains("its lease expired, so nothing was written"), "{stderr}");
    assert_eq!(sandbox.rows("SELECT count(*) FROM t"), ["1"]);
}

/// Checks the error for a write that exceeds the limit on a file's size. That stands in for a full
/// disk if the user cannot mount a small one.
fn a_write_that_fails_is_named(sandbox: &Sandbox) {
    sandbox.rows("CREATE TABLE t AS SELECT 0.5 AS x");
    let script =
        "trap '' XFSZ; ulimit -f 100; $0 -c 'INSERT INTO t SELECT random() FROM range(200000)'";
    let output = sandbox.program("sh").args(["-c", script, PROGRAM]).output().unwrap();
    let stderr = String::from_utf8(output.stderr).unwrap();
    assert!(stderr.contains("File too large"), "{stderr}");
    assert_eq!(sandbox.rows("SELECT count(*) FROM t"), ["1"]);
}

#[test]
fn a_file_too_large_for_its_limit_loses_nothing() {
    a_write_that_fails_is_named(&Sandbox::new());
}

#[test]
fn a_full_disk_is_named_and_vacuum_still_frees_it() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("warehouse")).unwrap();
    let on_a_small_disk = |script: &str| {
        let script = format!("mount -t tmpfs -o size=1m none warehouse && {{ {script}\n}}");
        sandbox.program("unshare").args(["-rm", "sh", "-c", &script, PROGRAM]).output()
    };
    let rows = "SELECT random() AS x FROM generate_series";
    if !on_a_small_disk("true").is_ok_and(|output| output.status.success()) {
        return a_write_that_fails_is_named(&sandbox);
    }
    let output = on_a_small_disk(&format!(
        r#"$0 -c 'CREATE TABLE t AS {rows}(1, 30000); CREATE OR REPLACE TABLE t AS {rows}(1, 5)'
        $0 -c 'INSERT INTO t {rows}(1, 200000)'
        cat /dev/zero > warehouse/filler 2> /dev/null
        $0 -c 'CREATE VIEW v AS SELECT 1 AS x'
        $0 --format csv -c 'SELECT count(*) FROM t; VACUUM; INSERT INTO t VALUES (1); SELECT count(*) FROM t'"#
    ))
    .unwrap();
    let stderr = String::from_utf8(output.stderr).unwrap();
    assert_eq!(stderr.matches("No space left on device").count(), 2, "{stderr}");
    assert_eq!(String::from_utf8(output.stdout).unwrap(), "count(*)\n5\ncount(*)\n6\n", "{stderr}");
}

#[test]
fn a_sort_and_a_join_past_the_memory_limit_spill() {
    let sandbox = Sandbox::new();
    sandbox.rows(
        "CREATE TABLE t AS SELECT value * 7919 % 400009 AS x, repeat('a', 200) || value AS text FROM generate_series(1, 400008)",
    );
    for threads in ["1", "8"] {
        let run = |sql: &str| {
            sandbox
                .run(&["--memory-limit", "64M", "--threads", threads, "--format", "csv", "-c", sql])
                .0
        };
        let sorted = run("SELECT x, text FROM t ORDER BY x");
        let keys = sorted
            .lines()
            .skip(1)
            .map(|line| line.split(',').next().unwrap().parse::<u32>().unwrap());
        assert!(keys.eq(1..=400_008));
        let join = "SELECT count(*) FROM t a JOIN t b USING (x) WHERE a.text >= b.text";
        assert_eq!(run(join), "count(*)\n400008\n");
    }
}
