//! Checks that a cluster gives the same results as one process, and that its executors do the work.

use crate::harness::{Sandbox, repository};
use crate::members::Cluster;

/// A setting that makes a cluster split small tables into several tasks, as it does large ones.
pub const SMALL_TASKS: &str = "SET cluster.partition_rows = 50;";

/// Runs statements in both sandboxes, asserts that their output is the same, and returns it.
#[track_caller]
fn same(here: &Sandbox, there: &Sandbox, sql: &str) -> String {
    let [ours, theirs] = [here, there].map(|it| it.run(&["--format", "csv", "-c", sql]).0);
    let differing = ours.lines().zip(theirs.lines()).find(|(a, b)| a != b);
    assert!(ours == theirs, "{sql}\n{differing:?}, of {} and {} bytes", ours.len(), theirs.len());
    ours
}

#[test]
fn features_and_predictions_are_those_of_one_process_and_both_executors_work() {
    let cluster = Cluster::start(2);
    let (here, there) = (Sandbox::new(), cluster.client());
    same(&here, &there, "CREATE TABLE curves AS SELECT * FROM height_curves(4e6)");
    let features = "SELECT a4, a6, conductor, s0(curve, [1000, 3000]) AS s0, s5(curve, 3000) AS s5,
        split_key(curve) AS key FROM curves";
    same(&here, &there, &format!("CREATE TABLE features AS {features}"));
    let rows = same(&here, &there, "SELECT * FROM features ORDER BY a4, a6").lines().count() - 1;
    let shares: Vec<usize> = cluster.executors.iter().map(|it| it.curves()).collect();
    assert!(
        shares.iter().sum::<usize>() == rows && shares.iter().all(|&n| n > rows / 3),
        "{shares:?}"
    );

    let metrics = there.run(&["-c", &format!("EXPLAIN ANALYZE {features}")]).0;
    for executor in &cluster.executors {
        let pass = metrics.lines().find(|line| line.contains("Traces: ")).unwrap();
        assert!(
            pass.contains(&format!("curves@{}=", executor.place)) && !pass.contains("stage"),
            "{metrics}"
        );
    }

    let before: usize = cluster.executors.iter().map(|it| it.curves()).sum();
    let trained = same(
        &here,
        &there,
        &format!(
            "{SMALL_TASKS} SELECT training_rows + validation_rows, validation_mcc FROM train('m',
                (SELECT *, analytic_rank(curve) AS rank FROM curves WHERE conductor < 1e5),
                features => ['ln(conductor)', 's0(curve, [100, 1000])'], epochs => 2, seed => 1)"
        ),
    );
    let learnt_from: usize =
        trained.lines().nth(1).unwrap().split(',').next().unwrap().parse().unwrap();
    assert!(cluster.executors.iter().map(|it| it.curves()).sum::<usize>() >= before + learnt_from);
    for query in [
        "SELECT * FROM predict('m', 'curves')",
        "SELECT * FROM predict('m', (SELECT * FROM curves WHERE height < 1e5), balanced => true)",
        "SELECT * FROM predict('builtin', (SELECT * FROM height_curves(3000)))",
    ] {
        same(&here, &there, &format!("{SMALL_TASKS} {query} ORDER BY a4, a6"));
        assert_runs_wholly_on_cluster(&there, query);
    }
}

/// Asserts that the whole plan of a query runs on the cluster, with nothing left for the client.
#[track_caller]
fn assert_runs_wholly_on_cluster(client: &Sandbox, query: &str) {
    let plan = client.run(&["--format", "csv", "-c", &format!("{SMALL_TASKS} EXPLAIN {query}")]).0;
    assert!(plan.contains("physical_plan,\"Cluster: "), "{query}\n{plan}");
}

#[test]
fn every_kind_of_query_gives_the_same_rows() {
    let mut cluster = Cluster::start(1);
    cluster.add(&["--threads", "2", "--memory-limit", "512M"]);
    let (here, there) = (Sandbox::new(), cluster.client());
    for sandbox in [&here, &there] {
        sandbox.run(&["load", "lmfdb", "--from", repository("tests/reference").to_str().unwrap()]);
        sandbox.write("mine.txt", "[0,0,1,-1,0]\n[0,-1,1,0,0]\n[1,1,0,-76,5171]\n");
        let tables = "CREATE TABLE t AS SELECT * FROM height_curves(20000);
            CREATE TABLE u AS SELECT value AS n, nullif(value % 7, 0) AS m FROM range(-40, 400);
            INSERT INTO u SELECT value, value % 5 FROM range(300, 700)";
        sandbox.run(&["-c", &format!("{SMALL_TASKS} {tables}")]);
    }
    let queries = std::fs::read_to_string(repository("tests/sql/anywhere.sql")).unwrap();
    let (leaving, staying) = queries.split_once("-- Parts of these stay").unwrap();
    let each = |text: &str| -> Vec<String> {
        let lines: Vec<_> = text.lines().filter(|line| !line.starts_with("--")).collect();
        lines.join("\n").trim().split_inclusive(';').map(Into::into).collect()
    };
    let (leaving, staying) = (each(leaving), each(staying.split_once('\n').unwrap().1));
    for query in leaving.iter().chain(&staying) {
        assert!(
            same(&here, &there, &format!("{SMALL_TASKS} {query}")).lines().count() > 1,
            "{query}"
        );
    }
    leaving.iter().for_each(|query| assert_runs_wholly_on_cluster(&there, query));

    for (sql, cause) in [
        ("SELECT (SELECT n FROM u WHERE n < 0), a4 FROM t", "more than one row"),
        ("SELECT s0([n, 0], 100) FROM u", "error: the discriminant is 0"),
        ("SELECT n * 9223372036854775807 FROM u", "Overflow"),
        ("SET cluster.partition_rows = 0", "at least 1"),
    ] {
        [&here, &there]
            .iter()
            .for_each(|it| it.fails(&["-c", &format!("{SMALL_TASKS} {sql}")], cause));
    }
}

#[test]
fn rows_that_come_in_one_stream_are_dealt_out_for_their_traces() {
    let cluster = Cluster::start(2);
    let client = cluster.client();
    client.run(&["-c", "CREATE TABLE t AS SELECT * FROM height_curves(2e6) ORDER BY conductor"]);
    for (input, tasks) in [
        ("(SELECT [1, p] AS curve FROM primes(1e6))", 2),
        ("(SELECT [1, value] AS curve FROM range(70000))", 2),
        ("(SELECT * FROM t LIMIT 70000)", 2),
        ("(SELECT * FROM t ORDER BY a6, a4 LIMIT 70000)", 2),
        ("(SELECT * FROM t WHERE conductor < 1e6)", 2),
        ("family('[t, 1]', numerators => [1, 70000])", 2),
        ("t ORDER BY height", 2),
        ("(SELECT * FROM t LIMIT 1000)", 1),
    ] {
        let metrics = client
            .run(&[
                "--format",
                "csv",
                "-c",
                &format!("EXPLAIN ANALYZE SELECT s0(curve, 10) FROM {input}"),
            ])
            .0;
        assert!(metrics.contains(&format!("passes={tasks}]")), "{input}: {metrics}");
    }
}

#[test]
fn a_load_refreshes_and_jobs_run_on_the_executors() {
    let cluster = Cluster::start(2);
    let (here, there) = (Sandbox::new(), cluster.client());
    let computed = || cluster.executors.iter().map(|it| it.curves()).sum::<usize>();
    for sandbox in [&here, &there] {
        sandbox.run(&["load", "balakrishnan", "--max-height", "3e7", "--max-conductor", "3e7"]);
    }
    // With one thread, the rows are read in the order in which they are stored.
    let [ours, theirs] = [&here, &there].map(|sandbox| {
        let mut command = sandbox.program(crate::harness::PROGRAM);
        command.args([
            "--threads",
            "1",
            "--format",
            "csv",
            "-c",
            "DESCRIBE balakrishnan; SELECT * FROM balakrishnan",
        ]);
        command.output().unwrap().stdout
    });
    assert!(ours == theirs);
    let rows: usize = there.rows("SELECT count(*) FROM balakrishnan")[0].parse().unwrap();
    assert!(rows > 4 * 65_536 && computed() == rows, "{rows}");
    // The temporary list of curves that was given to the executors has been deleted.
    assert_eq!(
        there.files("warehouse/tables").len(),
        there.rows("SELECT * FROM system.files").len()
    );

    same(
        &here,
        &there,
        "CREATE TABLE t AS SELECT curve FROM balakrishnan WHERE conductor < 1e6;
        CREATE MATERIALIZED VIEW v AS SELECT curve, s0(curve, 100) AS s FROM t;
        CREATE JOB j SCHEDULE '@daily' AS REFRESH MATERIALIZED VIEW v;
        INSERT INTO t SELECT curve FROM balakrishnan WHERE conductor >= 1e6",
    );
    [&here, &there].iter().for_each(|it| drop(it.run(&["jobs", "run", "j"])));
    same(
        &here,
        &there,
        "SELECT * FROM v ORDER BY curve; SELECT rows_read FROM system.materialized_views",
    );
    // The refresh computed only the new rows.
    assert_eq!(computed(), 2 * rows);

    let too_many = ["load", "balakrishnan", "--max-conductor", "1e14", "--max-height", "1e15"];
    there.fails(&too_many, "at most 250000000 curves");
    there.run(&["load", "balakrishnan", "--max-conductor", "10", "--max-height", "100"]);
    assert_eq!(there.rows("SELECT count(rank) FROM balakrishnan"), ["0"]);
}

#[test]
fn a_sieve_finds_the_same_members() {
    let cluster = Cluster::start(2);
    let (here, there) = (Sandbox::new(), cluster.client());
    for ranges in
        ["numerators => [1, 3000000]", "numerators => [-900, 900], denominators => [1, 201]"]
    {
        let before = cluster.executors.iter().map(|it| it.count("is done")).sum::<usize>();
        let sql = format!(
            "{SMALL_TASKS} SELECT * FROM sieve('[-1, t^2]', {ranges}, keep => 30, bounds => [200, 1000], survivors => [40])"
        );
        assert!(same(&here, &there, &sql).lines().count() > 10);
        assert_eq!(
            cluster.executors.iter().map(|it| it.count("is done")).sum::<usize>(),
            before + 2
        );
    }
}
