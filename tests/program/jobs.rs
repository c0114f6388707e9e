//! Checks that a job runs when it is due, only once, and in one process at a time.

use crate::harness::{Background, Sandbox, eventually, repository};

/// A statement that lasts until it is stopped.
const ENDLESS: &str = "SELECT count(*) FROM generate_series(1, 10^15) WHERE value % 7 = 9";

const EACH_SECOND: &str = "SCHEDULE '* * * * * *'";

fn serve(sandbox: &Sandbox) -> Background {
    Background(sandbox.command(&["serve", "--listen", "127.0.0.1:0"]).spawn().unwrap())
}

fn runs(sandbox: &Sandbox, job: &str) -> Vec<String> {
    sandbox.rows(&format!("SELECT attempt, status FROM system.job_runs WHERE job = '{job}'"))
}

#[test]
fn missed_runs_collapse_and_a_failure_stops_no_other_job() {
    let sandbox = Sandbox::new();
    sandbox.rows(&format!(
        "CREATE TABLE t AS SELECT '[0,0]' AS curve;
         CREATE JOB bad {EACH_SECOND} AS SELECT conductor(curve) FROM t;
         CREATE JOB good {EACH_SECOND} AS INSERT INTO t VALUES ('[0,1]');
         CREATE JOB yearly SCHEDULE '@yearly' AS INSERT INTO t VALUES ('[0,2]')"
    ));
    std::thread::sleep(std::time::Duration::from_secs(3));
    sandbox.fails(&["jobs", "run"], "1 job(s) failed: bad");
    assert_eq!(sandbox.rows("SELECT * FROM t ORDER BY curve"), ["[0,0]", "[0,1]"]);
    let history = sandbox.run(&["jobs", "history", "--format", "csv"]).0;
    assert!(history.lines().any(|line| line.starts_with("bad,") && line.contains("singular")));

    sandbox.run(&["jobs", "run", "YEARLY"]);
    assert_eq!(runs(&sandbox, "yearly"), ["1 succeeded"]);
    assert_eq!(sandbox.run(&["jobs", "list", "--format", "csv"]).0.lines().count(), 4);
    sandbox.fails(&["jobs", "run", "other"], "there is no job named other");
}

#[test]
fn a_failure_is_retried_after_a_wait() {
    let sandbox = Sandbox::new();
    sandbox.rows(
        "CREATE TABLE t AS SELECT '[0,0]' AS curve;
         CREATE JOB j SCHEDULE '@yearly' AS SELECT conductor(curve) FROM t",
    );
    sandbox.fails(&["jobs", "run", "j"], "singular");
    sandbox.rows("CREATE OR REPLACE TABLE t AS SELECT '[0,1]' AS curve");
    let server = serve(&sandbox);
    eventually(|| runs(&sandbox, "j") == ["1 failed", "2 succeeded"]);
    server.stop();
    let wait =
        "SELECT max(started_at) >= min(finished_at) + INTERVAL '5 seconds' FROM system.job_runs";
    assert_eq!(sandbox.rows(wait), ["true"]);
}

#[test]
fn two_schedulers_never_run_a_job_twice_and_stop_cleanly() {
    let sandbox = Sandbox::new();
    sandbox.rows(&format!(
        "CREATE TABLE t (x BIGINT);
         CREATE JOB long {EACH_SECOND} AS {ENDLESS};
         CREATE JOB short {EACH_SECOND} AS INSERT INTO t VALUES (1)"
    ));
    let servers = [serve(&sandbox), serve(&sandbox)];
    eventually(|| runs(&sandbox, "short").len() >= 4 && !runs(&sandbox, "long").is_empty());
    sandbox.fails(&["jobs", "run", "long"], "the job long is running already");
    assert_eq!(runs(&sandbox, "long"), ["1 running"]);
    servers.into_iter().for_each(Background::stop);

    assert!(runs(&sandbox, "long").iter().all(|run| run == "1 interrupted"));
    let overlaps = "SELECT count(*) FROM system.job_runs a JOIN system.job_runs b USING (job)
        WHERE a.started_at < b.started_at AND b.started_at < a.finished_at";
    assert_eq!(sandbox.rows(overlaps), ["0"]);
    let seconds = "SELECT count(DISTINCT date_trunc('second', started_at)) FROM system.job_runs
        WHERE status = 'succeeded'";
    assert_eq!(sandbox.rows("SELECT count(*) FROM t"), sandbox.rows(seconds));
    assert!(sandbox.files("warehouse/leases").is_empty());
}

#[test]
fn the_run_of_a_killed_process_fails_once_its_lease_expires() {
    let sandbox = Sandbox::new();
    sandbox.rows(&format!("CREATE JOB j SCHEDULE '@yearly' AS {ENDLESS}"));
    let runner = Background(sandbox.command(&["jobs", "run", "j"]).spawn().unwrap());
    eventually(|| runs(&sandbox, "j") == ["1 running"]);
    drop(runner);
    sandbox.fails(&["jobs", "run", "j"], "running already");

    sandbox.age_leases();
    sandbox.rows("CREATE OR REPLACE JOB j SCHEDULE '@yearly' AS SELECT 1");
    sandbox.run(&["jobs", "run", "j"]);
    assert_eq!(runs(&sandbox, "j"), ["1 failed", "2 succeeded"]);
}

/// Removing the last manifest simulates a kill just before it was written.
#[test]
fn an_insert_that_committed_before_a_kill_is_not_repeated() {
    let sandbox = Sandbox::new();
    sandbox.rows(
        "CREATE TABLE t (x BIGINT); CREATE JOB j SCHEDULE '@yearly' AS INSERT INTO t VALUES (1)",
    );
    sandbox.run(&["jobs", "run", "j"]);
    std::fs::remove_file(sandbox.files("warehouse/manifests").last().unwrap()).unwrap();
    assert_eq!(runs(&sandbox, "j"), ["1 running"]);
    sandbox.run(&["jobs", "run"]);
    assert_eq!(runs(&sandbox, "j"), ["1 succeeded"]);
    assert_eq!(sandbox.rows("SELECT count(*) FROM t"), ["1"]);
}

#[test]
fn a_retry_goes_on_after_the_statements_that_are_complete() {
    let sandbox = Sandbox::new();
    sandbox.rows(
        "CREATE TABLE t AS SELECT '[0,0]' AS curve; CREATE TABLE log (x BIGINT);
         CREATE MATERIALIZED VIEW v AS SELECT * FROM log;
         CREATE JOB j SCHEDULE '@yearly' AS BEGIN
             INSERT INTO log VALUES (1), (2);
             CREATE TABLE step AS SELECT conductor(curve) AS n FROM t;
             INSERT INTO log SELECT n FROM step;
             DROP TABLE step;
             REFRESH MATERIALIZED VIEW v;
         END",
    );
    sandbox.fails(&["jobs", "run", "j"], "statement 2: ");
    sandbox.rows("UPDATE t SET curve = '[0,1]'");
    sandbox.run(&["jobs", "run", "j"]);
    assert_eq!(sandbox.rows("SELECT * FROM v"), ["1", "2", "36"]);
    sandbox.run(&["jobs", "run", "j"]);
    assert_eq!(
        sandbox.rows("SELECT status, refreshed, row_count, summary FROM system.job_runs"),
        [
            "failed [] 2 log: 2 rows",
            "succeeded [v] 5 step: 1 row; log: 1 row; v: 3 rows",
            "succeeded [v] 7 log: 2 rows; step: 1 row; log: 1 row; v: 3 rows",
        ]
    );
}

#[test]
fn a_late_retry_is_a_whole_run() {
    let sandbox = Sandbox::new();
    sandbox.rows(
        "CREATE TABLE t AS SELECT 0 AS x;
         CREATE JOB j SCHEDULE '*/8 * * * * *' AS BEGIN INSERT INTO t VALUES (1); SELECT 1 / x FROM t; END",
    );
    // The first retry is due after 5 seconds, but is not started before the next scheduled time.
    eventually(|| !sandbox.command(&["jobs", "run"]).output().unwrap().status.success());
    sandbox.rows("DELETE FROM t WHERE x = 0");
    std::thread::sleep(std::time::Duration::from_secs(8));
    sandbox.run(&["jobs", "run"]);
    assert_eq!(sandbox.rows("SELECT count(*) FROM t"), ["2"]);
}

#[test]
fn a_paused_job_runs_only_by_its_name() {
    let sandbox = Sandbox::new();
    sandbox.rows(&format!("CREATE JOB j {EACH_SECOND} AS SELECT 1; ALTER JOB j PAUSE"));
    sandbox.rows(&format!("CREATE OR REPLACE JOB j {EACH_SECOND} AS SELECT 2"));
    std::thread::sleep(std::time::Duration::from_millis(1100));
    sandbox.run(&["jobs", "run"]);
    assert_eq!(
        sandbox.rows("SELECT is_paused, next_run IS NULL, last_status IS NULL FROM system.jobs"),
        ["true true true"]
    );
    sandbox.run(&["jobs", "run", "j"]);
    sandbox.rows("ALTER JOB j RESUME");
    eventually(|| {
        sandbox.run(&["jobs", "run"]);
        runs(&sandbox, "j").len() == 2
    });
}

#[test]
fn the_nightly_example_takes_up_new_curves() {
    let sandbox = Sandbox::new();
    sandbox.run(&["-f", repository("sql/jobs/nightly.sql").to_str().unwrap()]);
    sandbox
        .rows("INSERT INTO curves VALUES ('[0,0,1,-7,6]', 5077, NULL), ('[0,1,1,-2,0]', 389, 2)");
    let trained = || {
        sandbox.rows("SELECT training_rows + validation_rows FROM system.models")[0]
            .parse::<u64>()
            .unwrap()
    };
    let before = trained();
    sandbox.run(&["jobs", "run", "nightly"]);
    sandbox.run(&["jobs", "run", "weekly"]);
    assert_eq!(trained(), before + 1);
    assert_eq!(
        sandbox.rows("SELECT rows_read FROM system.materialized_views WHERE name = 'features'"),
        ["2"]
    );
    assert_eq!(
        sandbox.rows("SELECT predicted_rank >= 2 FROM predictions WHERE conductor = 5077"),
        ["true"]
    );
}
