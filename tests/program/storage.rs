//! Checks that a later process sees a write either completely or not at all.

use std::fs;

use crate::harness::{Sandbox, eventually, repository, signal};

pub const STORE: &str = "
    CREATE TABLE t AS SELECT value AS x, value / 50 AS rank FROM generate_series(0, 99);
    CREATE TABLE summary AS SELECT * FROM train('m', 't', features => ['x'], hidden => [8], epochs => 60);
    CREATE VIEW v AS SELECT x, predicted_rank FROM predict('m', 't') WHERE x IN (0, 99)";

#[test]
fn tables_views_and_models_outlive_the_process_and_move_with_the_folder() {
    let sandbox = Sandbox::new();
    sandbox.run(&["--warehouse", "a b#c/../first", "-c", STORE]);
    fs::rename(sandbox.path("first"), sandbox.path("warehouse")).unwrap();
    assert_eq!(sandbox.rows("SELECT * FROM v ORDER BY x"), ["0 0", "99 1"]);
}

#[test]
fn writers_at_once_lose_no_row() {
    append_at_once(&Sandbox::new());
}

/// Appends from eight processes at once, while a ninth runs VACUUM.
pub fn append_at_once(sandbox: &Sandbox) {
    sandbox.rows("CREATE TABLE t (x BIGINT)");
    let script = |writer: u32| {
        (0..5).map(|i| format!("INSERT INTO t VALUES ({});", 5 * writer + i)).collect::<String>()
    };
    let scripts = (0..8).map(script).chain(["VACUUM;".repeat(20)]);
    let writers: Vec<_> =
        scripts.map(|sql| sandbox.command(&["-c", &sql]).spawn().unwrap()).collect();
    for output in writers.into_iter().map(|writer| writer.wait_with_output().unwrap()) {
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
    assert_eq!(sandbox.rows("SELECT count(*), count(DISTINCT x), sum(x) FROM t"), ["40 40 780"]);
}

#[test]
fn a_range_of_conductors_skips_row_groups() {
    let sandbox = Sandbox::new();
    sandbox.rows("CREATE TABLE t AS SELECT value AS conductor FROM generate_series(1, 300000)");
    let plan = sandbox
        .rows("EXPLAIN ANALYZE SELECT * FROM t WHERE conductor BETWEEN 70000 AND 70010")
        .concat();
    assert!(plan.contains("row_groups_pruned_statistics=5 total → 1 matched"), "{plan}");
}

#[test]
fn damage_is_named() {
    let sandbox = Sandbox::new();
    sandbox.rows(STORE);
    let only_file =
        |folder: &str| fs::read_dir(sandbox.path(folder)).unwrap().next().unwrap().unwrap().path();

    let model = only_file("warehouse/models/m");
    let mut bytes = fs::read(&model).unwrap();
    *bytes.last_mut().unwrap() ^= 1;
    fs::write(model, bytes).unwrap();
    sandbox.fails(&["-c", "SELECT * FROM v"], ".safetensors: the file is damaged");

    let table = only_file("warehouse/tables/t");
    sandbox.rows("INSERT INTO t VALUES (1, 1)");
    let added =
        sandbox.files("warehouse/tables/t").into_iter().find(|file| *file != table).unwrap();
    fs::write(&added, &fs::read(&added).unwrap()[..100]).unwrap();
    let name = added.file_name().unwrap().to_str().unwrap();
    sandbox.fails(&["-c", "SELECT * FROM t"], &format!("{name} is damaged or missing"));
    fs::write(&table, &fs::read(&table).unwrap()[..100]).unwrap();
    sandbox.fails(&["-c", "SELECT * FROM t"], ".parquet is damaged or missing");
    assert_eq!(sandbox.rows("SELECT model FROM summary"), ["m"]);

    sandbox.write("warehouse/manifests/000000000006.json", r#"{"format_version": 99}"#);
    sandbox.fails(&["-c", "SELECT model FROM summary"], "has format version 99");
}

#[test]
fn the_warehouse_of_each_format_opens_whole_and_takes_changes() {
    for format in 1..=4 {
        let (sandbox, fixture) =
            (Sandbox::new(), repository(&format!("tests/fixtures/format-{format}")));
        assert!(
            sandbox
                .program("cp")
                .arg("-R")
                .arg(fixture)
                .arg("warehouse")
                .status()
                .unwrap()
                .success()
        );
        let same = "SELECT (SELECT count(*) FROM curves), count(*), max(abs(a.confidence - b.confidence)) < 1e-5
            FROM answers a JOIN answers_then b USING (model, curve, predicted_rank)";
        assert_eq!(sandbox.rows(same), ["397 1188 true"]);
        if format >= 4 {
            let earlier =
                "(SELECT max(version) FROM system.commits WHERE statement LIKE 'CREATE MAT%')";
            assert_eq!(
                sandbox.rows(&format!("SELECT max(x) FROM changed AT (VERSION => {earlier})")),
                ["11"]
            );
        }
        sandbox.rows("INSERT INTO curves (curve, conductor) VALUES ('[0,1,1,-2,0]', 389)");
        let before = "SELECT count(*) FROM curves AT (VERSION => (SELECT max(version) - 1 FROM system.commits))";
        assert_eq!(sandbox.rows(&format!("VACUUM RETAIN '1 hour'; {before}; VACUUM")), ["397"]);
        assert_eq!(sandbox.rows(same), ["398 1188 true"]);
        if format >= 2 {
            sandbox.run(&["jobs", "run", "nightly"]);
            assert_eq!(
                sandbox.rows("SELECT row_count, rows_read FROM system.materialized_views WHERE name = 'traces'"),
                ["398 1"]
            );
            assert_eq!(
                sandbox.rows("SELECT status FROM system.job_runs WHERE job = 'nightly'"),
                ["succeeded"; 2]
            );
            let keeps_parity =
                "SELECT bool_and(predicted_rank % 2 = rank % 2) FROM predict('parity', 'ranked')";
            assert_eq!(sandbox.rows(keeps_parity), ["true"]);
        }
        if format >= 3 {
            assert_eq!(sandbox.rows("SELECT max(d) FROM discriminants"), ["46656"]);
            let hours = "REFRESH MATERIALIZED VIEW hours FORCE; SELECT hour FROM hours";
            assert_eq!(sandbox.rows(hours), ["9"]);
            let right =
                "SELECT sum(count) FROM confusion_matrix('signs') WHERE true_rank = predicted_rank";
            assert_eq!(sandbox.rows(right), ["396"]);
        }
        if format >= 4 {
            let refresh = "REFRESH MATERIALIZED VIEW squares;
                SELECT sum(square), min(rows_read) FROM squares, system.materialized_views WHERE name = 'squares'";
            assert_eq!(sandbox.rows(refresh), ["649 3"]);
            sandbox.rows("DELETE FROM changed WHERE x = 0");
            sandbox.run(&["jobs", "run", "steps"]);
            assert_eq!(sandbox.rows("SELECT count(*) FROM changed WHERE x = 20"), ["1"]);
            assert_eq!(sandbox.rows("SELECT name FROM system.jobs WHERE is_paused"), ["steps"]);
            let tables = "SELECT trained_on FROM system.models WHERE name = 'network'";
            assert_eq!(sandbox.rows(tables), ["[{name: curves, version: 2}]"]);
        }
        sandbox.rows("DELETE FROM curves WHERE conductor IN (32, 389); OPTIMIZE curves; VACUUM");
        if format >= 2 {
            let differ = "REFRESH MATERIALIZED VIEW traces;
                SELECT count(*) FROM traces FULL JOIN curves USING (curve) WHERE a IS NULL OR conductor IS NULL";
            assert_eq!(sandbox.rows(differ), ["0"]);
        }
        let shown = sandbox.rows("SHOW CREATE MODEL boxes").remove(0);
        let statement =
            shown.strip_prefix("mordell public boxes ").unwrap().replace("$1", "'ranked'");
        assert!(sandbox.rows(&statement)[0].starts_with("boxes "));
    }
}

#[test]
fn each_kind_of_model_in_format_3_predicts_what_it_did() {
    let sandbox = Sandbox::new();
    let mut copy = sandbox.program("cp");
    assert!(
        copy.arg("-R")
            .arg(repository("tests/fixtures/model-3"))
            .arg("warehouse")
            .status()
            .unwrap()
            .success()
    );
    let same =
        "SELECT count(*) = 5 * (SELECT count(*) FROM curves), max(abs(a.number - b.number)) < 1e-5
        FROM answers a JOIN answers_then b USING (model, curve, label)";
    assert_eq!(sandbox.rows(same), ["true true"]);
    assert_eq!(sandbox.rows("SELECT count(*) FROM system.training_epochs"), ["26"]);
}

#[test]
fn replacing_a_table_from_itself_loses_no_row_that_came_meanwhile() {
    let sandbox = Sandbox::new();
    sandbox.rows("CREATE TABLE t AS SELECT 1 AS x; CREATE VIEW v AS SELECT * FROM t");
    for (source, rows) in [("t", "2"), ("v", "3")] {
        let slow = format!(
            "CREATE OR REPLACE TABLE t AS SELECT x FROM {source} WHERE s0([1, x], 3e6) < 99"
        );
        sandbox.age_leases();
        sandbox.rows("VACUUM");
        let replacing = sandbox.command(&["-c", &slow]).spawn().unwrap();
        // The replacing process reads the manifest just after it takes a lease. It is stopped at
        // that point, so that it cannot finish before the INSERT.
        eventually(|| !sandbox.files("warehouse/leases").is_empty());
        std::thread::sleep(std::time::Duration::from_millis(100));
        signal(&replacing, "STOP");
        sandbox.rows("INSERT INTO t VALUES (1)");
        signal(&replacing, "CONT");
        let errors = String::from_utf8(replacing.wait_with_output().unwrap().stderr).unwrap();
        assert!(errors.is_empty() || errors.contains("another process changed t"), "{errors}");
        assert_eq!(sandbox.rows("SELECT count(*) FROM t"), [rows]);
    }
}

#[test]
fn no_replacement_breaks_a_view_and_no_broken_view_hides_the_rest() {
    let sandbox = Sandbox::new();
    sandbox.write("mine.txt", "[0,1]");
    sandbox.rows(
        "CREATE TABLE t AS SELECT 1 AS a, 2 AS b; CREATE VIEW plain AS SELECT * FROM t;
         CREATE VIEW v AS SELECT b FROM plain; CREATE VIEW f AS SELECT * FROM read_curves('mine.txt')",
    );
    let refusal = "would break the view v";
    sandbox.fails(&["-c", "CREATE OR REPLACE TABLE t AS SELECT 1 AS a"], refusal);
    sandbox.fails(&["-c", "CREATE OR REPLACE VIEW plain AS SELECT a FROM t"], refusal);
    sandbox.fails(&["import", "mine.txt", "--into", "t", "--replace"], refusal);
    assert_eq!(
        sandbox.rows("CREATE OR REPLACE TABLE t AS SELECT 'x' AS b; SELECT * FROM v"),
        ["x"]
    );

    fs::remove_file(sandbox.path("mine.txt")).unwrap();
    let (columns, notes) = sandbox.run(&["-c", "SHOW COLUMNS FROM t"]);
    assert!(columns.contains("Utf8") && notes.contains("leaves out the view f"), "{notes}");
    sandbox.fails(&["-c", "SELECT * FROM f"], "the view f: mine.txt");
}

#[test]
fn a_materialized_view_and_a_job_keep_their_time_zone() {
    let (sandbox, hour) = (Sandbox::new(), "extract(hour FROM s::TIMESTAMPTZ) AS hour");
    sandbox.rows(&format!(
        "CREATE TABLE t AS SELECT '2026-01-01T00:00:00Z' AS s;
         SET datafusion.execution.time_zone = 'Asia/Tokyo';
         CREATE MATERIALIZED VIEW v AS SELECT {hour} FROM t;
         CREATE JOB j SCHEDULE '@yearly' AS CREATE TABLE u AS SELECT {hour} FROM t"
    ));
    sandbox.rows(
        "SET TIME ZONE 'America/Lima'; INSERT INTO t SELECT * FROM t; REFRESH MATERIALIZED VIEW v",
    );
    sandbox.run(&["jobs", "run", "j"]);
    assert_eq!(sandbox.rows("SELECT * FROM v UNION ALL SELECT * FROM u"), ["9"; 4]);

    let shown = sandbox.rows("SHOW CREATE MATERIALIZED VIEW v").remove(0);
    sandbox.rows(&shown.replace("mordell public v ", "DROP MATERIALIZED VIEW v; "));
    assert_eq!(sandbox.rows("SELECT * FROM v"), ["9"; 2]);
}
