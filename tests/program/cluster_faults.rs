//! Tests clusters whose members die, hang, have different versions or cannot be reached.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::time::Instant;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::cluster::SMALL_TASKS;
use crate::harness::{Background, PROGRAM, Sandbox, eventually, free_ports, signal};
use crate::members::{Cluster, Member};

/// A query with two tasks, each of which takes seconds.
const SUMS: &str = "SELECT a4, a6, s0(curve, 20000) AS s FROM height_curves(6e6)";

/// A query that would take hours.
const ENDLESS: &str = "SELECT max(s0(curve, 1e7)) FROM height_curves(2e6)";

fn begin(client: &Sandbox, sql: &str) -> Background {
    Background(client.command(&["-c", sql]).spawn().unwrap())
}

/// Waits for a client, and returns its exit status and its standard error. The client must print
/// little, because its standard output is not read.
fn end(mut client: Background) -> (Option<i32>, String) {
    let stderr = std::io::read_to_string(client.0.stderr.take().unwrap()).unwrap();
    (client.0.wait().unwrap().code(), stderr)
}

#[test]
fn killing_an_executor_with_one_task_done_and_one_under_way_gives_the_right_table() {
    let mut cluster = Cluster::start(2);
    let (here, there) = (Sandbox::new(), cluster.client());
    // While the second executor is stopped, the first takes both tasks.
    signal(&cluster.executors[1].process.0, "STOP");
    let client = begin(&there, &format!("CREATE TABLE sums AS {SUMS}"));
    eventually(|| cluster.executors[0].count("begins") == 2);
    let killed = cluster.executors.remove(0);
    signal(&killed.process.0, "KILL");
    signal(&cluster.executors[0].process.0, "CONT");
    assert_eq!(end(client), (Some(0), String::new()));
    assert_eq!([&killed, &cluster.executors[0]].map(|it| it.count("is done")), [1, 2]);

    assert!(
        there.rows("SELECT * FROM sums ORDER BY a4, a6")
            == here.rows(&format!("{SUMS} ORDER BY a4, a6"))
    );
    // The task that ran twice has left an extra file, which belongs to no table.
    assert_eq!(there.files("warehouse/tables").len(), 3);
    there.run(&["-c", "VACUUM"]);
    assert_eq!(there.files("warehouse/tables").len(), 2);
}

/// `MORDELL_KILLS` sets the number of kills.
#[test]
fn an_executor_may_be_killed_at_any_moment_of_a_job_with_many_stages() {
    const QUERY: &str = "SELECT a4, count(*) AS n, max(s) AS s FROM (
            SELECT a4, s0(curve, 2000) AS s FROM height_curves(1e6) WHERE conductor > 100) a
        JOIN (SELECT DISTINCT a4 FROM height_curves(1e6)) b USING (a4) GROUP BY a4 ORDER BY a4";
    let mut cluster = Cluster::start(3);
    let (expected, client) = (Sandbox::new().rows(QUERY), cluster.client());
    let sql = format!("{SMALL_TASKS} CREATE OR REPLACE TABLE t AS {QUERY}");
    let start = Instant::now();
    client.run(&["-c", &sql]);
    let (whole, mut random) = (start.elapsed(), ChaCha8Rng::seed_from_u64(10));
    for kill in 0..std::env::var("MORDELL_KILLS").map_or(6, |kills| kills.parse().unwrap()) {
        let running = begin(&client, &sql);
        std::thread::sleep(whole.mul_f64(random.random()));
        drop(cluster.executors.remove(random.random_range(0..3)));
        assert_eq!(end(running), (Some(0), String::new()), "kill {kill}: {}", cluster.logs());
        assert_eq!(client.rows("SELECT * FROM t ORDER BY a4"), expected, "kill {kill}");
        cluster.add(&["--threads", "1"]);
    }
}

#[test]
fn a_wide_shuffle_needs_few_open_files() {
    const QUERY: &str =
        "SELECT count(*), max(s0(curve, 100)) FROM height_curves(1e6) WHERE conductor > 100";
    let mut cluster = Cluster::start(0);
    for _ in 0..2 {
        // An executor with 24 slots needs more open files than the soft limit allows, and far fewer
        // than the hard limit.
        let script = r#"ulimit -Sn 64 && ulimit -Hn 1024 && exec "$@""#;
        let mut command = cluster.home.program("sh");
        command.args(["-c", script, "sh", PROGRAM, "--threads", "24", "cluster", "executor"]);
        command.args(["--scheduler", &cluster.address]);
        cluster.executors.push(Member::start(&cluster.home, command));
    }
    let rows = cluster.client().rows(&format!("SET cluster.partition_rows = 1; {QUERY}"));
    assert_eq!(rows, Sandbox::new().rows(QUERY));
    assert!(cluster.executors.iter().all(|it| it.count("has failed") == 0));
}

#[test]
fn a_client_that_is_stopped_or_killed_frees_the_executors() {
    let cluster = Cluster::start(2);
    let client = cluster.client();
    for (name, status) in [("INT", Some(130)), ("KILL", None)] {
        let begun: Vec<_> = cluster.executors.iter().map(|it| it.count("begins")).collect();
        let running = begin(&client, ENDLESS);
        eventually(|| cluster.executors.iter().zip(&begun).all(|(it, &n)| it.count("begins") > n));
        signal(&running.0, name);
        assert_eq!(end(running).0, status);
        let mut next = begin(&client, "SELECT s0('[0,1]', 1000)");
        eventually(|| next.0.try_wait().unwrap().is_some());
        assert_eq!(end(next).0, Some(0));
    }
    // Only the three logs are left, so the rows of every job have been deleted.
    eventually(|| cluster.home.files("").len() == 3);
}

#[test]
fn a_scheduler_that_is_not_there_is_an_error() {
    let (sandbox, [closed]) = (Sandbox::new(), free_ports());
    let mute = TcpListener::bind("127.0.0.1:0").unwrap();
    sandbox.write("site/index", "");
    let web = sandbox.serve("site").replace("http", "df");
    for (address, cause) in [
        (format!("df://127.0.0.1:{closed}"), "Connection refused"),
        (format!("df://{}", mute.local_addr().unwrap()), "no answer"),
        (web, ""),
    ] {
        let expected = format!("cannot reach the scheduler at {address}: {cause}");
        sandbox.fails(&["--cluster", &address, "-c", "CREATE TABLE t AS SELECT 1 AS x"], &expected);
    }
    let nowhere = format!("df://127.0.0.1:{closed}");
    sandbox.fails(&["cluster", "executor", "--scheduler", &nowhere], "cannot reach the scheduler");
    for address in [
        "127.0.0.1:50050",
        "df://127.0.0.1",
        "http://127.0.0.1:1",
        "df://:1",
        "df://a:1/b",
        "df://a:99999",
    ] {
        sandbox.fails(&["--cluster", address, "-c", "SELECT 1"], "expected df://HOST:PORT");
    }
    let taken = mute.local_addr().unwrap().to_string();
    sandbox.fails(&["cluster", "scheduler", "--listen", &taken], "cannot listen on");
    Cluster::start(0).client().fails(&["-c", "SELECT 1"], "has no executor");
}

#[test]
fn losing_the_scheduler_ends_its_clients_and_executors() {
    let mut cluster = Cluster::start(2);
    let client = cluster.client();
    signal(&cluster.executors[1].process.0, "TERM");
    assert_eq!(cluster.executors[1].end(), Some(0));
    let running = begin(&client, &format!("CREATE TABLE t AS {ENDLESS}"));
    eventually(|| cluster.executors[0].count("begins") > 0);
    signal(&cluster.scheduler.process.0, "TERM");
    assert_eq!(cluster.scheduler.end(), Some(0));
    let (status, message) = end(running);
    assert!(status == Some(1) && message.contains("lost the scheduler"), "{message}");
    assert_eq!(cluster.executors[0].end(), Some(1));
    assert!(client.files("warehouse/manifests").is_empty());
    assert_eq!(cluster.home.path("").read_dir().unwrap().count(), 3);
}

#[test]
fn another_version_is_refused() {
    let (cluster, sandbox) = (Cluster::start(0), Sandbox::new());
    // The other version is a copy of the program with one character of its version changed.
    let (mut program, name) =
        (fs::read(PROGRAM).unwrap(), concat!("mordell/", env!("CARGO_PKG_VERSION"), "+"));
    let places: Vec<_> = memchr::memmem::find_iter(&program, name).collect();
    places.iter().for_each(|place| program[place + "mordell/".len()] = b'9');
    sandbox.write("written", program);
    // Another test's child may have inherited our handle for writing this file, which would keep it
    // from being executed. So `cp` makes the copy that is run.
    assert!(sandbox.program("cp").args(["written", "other"]).status().unwrap().success());
    fs::set_permissions(sandbox.path("other"), fs::Permissions::from_mode(0o755)).unwrap();
    let other = sandbox.path("other").display().to_string();
    for arguments in [["cluster", "executor", "--scheduler"], ["-c", "SELECT 1", "--cluster"]] {
        let output =
            sandbox.program(&other).args(arguments).arg(&cluster.address).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            message.contains(&format!("refuses: it runs {name}"))
                && message.contains("this process runs mordell/9"),
            "{message}"
        );
        assert_eq!(output.status.code(), Some(1));
    }
    assert_eq!(cluster.scheduler.count("has joined"), 0);
}

#[test]
fn an_executors_faults_reach_the_client_and_commit_nothing() {
    let mut cluster = Cluster::start(0);
    cluster.add(&["--threads", "1", "--read-only"]);
    let client = cluster.client();
    client.fails(&["-c", "CREATE TABLE t AS SELECT * FROM primes(100)"], "--read-only");
    assert!(client.files("warehouse").is_empty());

    client.run(&["-c", "CREATE TABLE t AS SELECT 1 AS x"]);
    let file = client.files("warehouse/tables").remove(0);
    let mut bytes = fs::read(&file).unwrap();
    bytes[4..24].fill(0xff);
    fs::write(&file, bytes).unwrap();
    client.fails(&["-c", "SELECT * FROM t"], &format!("{} is damaged", file.display()));
}
