//! What one process stores, the next one sees: whole, or not at all.

use std::fs;

use crate::harness::{Sandbox, repository};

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

/// Eight processes append while a ninth runs VACUUM.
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
    for format in 1..=2 {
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
        let same = "SELECT (SELECT count(*) FROM curves), count(*), max(abs(a.confidence - b.confidence)) < 1e-4
            FROM answers a JOIN answers_then b USING (model, curve, predicted_rank)";
        assert_eq!(sandbox.rows(same), ["397 1188 true"]);
        sandbox.rows("INSERT INTO curves (curve, conductor) VALUES ('[0,1,1,-2,0]', 389); VACUUM");
        assert_eq!(sandbox.rows(same), ["398 1188 true"]);
        if format >= 2 {
            sandbox.run(&["jobs", "run", "nightly"]);
            assert_eq!(
                sandbox.rows("SELECT row_count, rows_read FROM system.materialized_views"),
                ["398 1"]
            );
            assert_eq!(sandbox.rows("SELECT status FROM system.job_runs"), ["succeeded"; 2]);
            let keeps_parity =
                "SELECT bool_and(predicted_rank % 2 = rank % 2) FROM predict('parity', 'ranked')";
            assert_eq!(sandbox.rows(keeps_parity), ["true"]);
        }
    }
}
