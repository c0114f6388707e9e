//! Runs the real psql, psycopg and pandas against `mordell serve` on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use crate::harness::{Background, Sandbox, count_from, python, repository, tool};

struct Served {
    process: Background,
    sandbox: Sandbox,
    port: String,
}

fn serve(sandbox: Sandbox, flags: &[&str]) -> Served {
    let mut process = Background(
        sandbox.command(&["serve", "--listen", "127.0.0.1:0"]).args(flags).spawn().unwrap(),
    );
    let line = BufReader::new(process.0.stderr.as_mut().unwrap()).lines().next().unwrap().unwrap();
    let port =
        line.split_once("listening on 127.0.0.1:").unwrap_or_else(|| panic!("{line}")).1.into();
    Served { process, sandbox, port }
}

impl Served {
    /// Asserts that a script in `tests/clients` succeeds.
    fn run_python(&self, python: &str, script: &str, arguments: &[&str]) {
        let mut command = self.sandbox.program("timeout");
        command.args(["7200", python]).arg(repository(&format!("tests/clients/{script}")));
        let output = command.args(arguments).output().unwrap();
        assert!(
            output.status.success(),
            "{arguments:?}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        eprint!("{}", String::from_utf8_lossy(&output.stdout));
    }

    /// Runs commands in psql with these connection settings, and returns all that it prints.
    fn psql(&self, settings: &str, commands: &[&str]) -> String {
        let mut psql = self.sandbox.program(&tool("psql").unwrap());
        psql.args(["-XAtw", &format!("host=127.0.0.1 port={} user=anyone {settings}", self.port)]);
        let output =
            psql.args(commands.iter().flat_map(|command| ["-c", command])).output().unwrap();
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
    }
}

#[test]
fn python_clients_query_cancel_and_crowd() {
    let (Some(python), served) = (python(), serve(Sandbox::new(), &[])) else { return };
    for check in [
        "queries",
        "parameters",
        "prepared",
        "changes",
        "running",
        "settings",
        "dataframes",
        "cancelling",
        "crowd",
    ] {
        served.run_python(&python, "drive.py", &[check, &served.port]);
    }
    served.process.stop();
}

#[test]
fn python_tools_copy_fetch_and_reflect() {
    let (Some(python), served) = (python(), serve(Sandbox::new(), &[])) else { return };
    for check in
        ["copying", "failed_copies", "cursors", "with_asyncpg", "many_inserts", "reflection"]
    {
        served.run_python(&python, "tools.py", &[check, &served.port]);
    }
    served.process.stop();
}

/// Set `MORDELL_COMPARISONS=20000` for a long run.
#[test]
fn random_queries_agree_with_duckdb() {
    let (Some(python), count) = (python(), count_from("MORDELL_COMPARISONS", 300)) else { return };
    // Under a memory limit, the engine uses merge joins instead of hash joins.
    for (flags, first, count) in
        [(&[][..], 0, count), (&["--memory-limit", "256M"], count, count / 3)]
    {
        let served = serve(Sandbox::new(), flags);
        served.run_python(
            &python,
            "differential.py",
            &[&served.port, &first.to_string(), &count.to_string()],
        );
    }
}

/// Set `MORDELL_CHANGES=10000` for a long run.
#[test]
fn random_changes_agree_with_duckdb() {
    let (Some(python), count) = (python(), count_from("MORDELL_CHANGES", 250)) else { return };
    let served = serve(Sandbox::new(), &[]);
    served.run_python(&python, "changes.py", &[&served.port, "20", &count.to_string()]);
}

/// The Python code in `docs/clients.md` runs as it is written, except for the port.
#[test]
fn the_manuals_python_reads_the_same_rows() {
    let (Some(python), sandbox) = (python(), Sandbox::new()) else { return };
    sandbox.run(&["load", "lmfdb", "--from", repository("tests/reference").to_str().unwrap()]);
    sandbox.rows("CREATE OR REPLACE TABLE lmfdb AS SELECT * FROM lmfdb WHERE conductor <> 11");
    let served = serve(sandbox, &[]);
    let page = std::fs::read_to_string(repository("docs/clients.md")).unwrap();
    let blocks = page.split("```python\n").skip(1).filter_map(|rest| rest.split("```").next());
    let script = blocks.collect::<String>().replace("5432", &served.port)
        + "assert curves.order('label').fetchall() == db.execute('SELECT * FROM lmfdb ORDER BY label').fetchall()";
    let output = served.sandbox.program(&python).args(["-c", &script]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn each_statement_gets_the_tag_of_what_it_did() {
    let (Some(_), served) = (tool("psql"), serve(Sandbox::new(), &[])) else { return };
    let statements = [
        ("/* insert */ CREATE OR REPLACE TABLE t (x BIGINT)", "CREATE TABLE"),
        ("INSERT INTO t SELECT * FROM range(1234)", "INSERT 0 1234"),
        ("PREPARE p(BIGINT) AS INSERT INTO t VALUES ($1)", "PREPARE"),
        ("EXECUTE p(5)", "INSERT 0 1"),
        ("DEALLOCATE p", "DEALLOCATE"),
        ("START TRANSACTION ISOLATION LEVEL READ COMMITTED, READ WRITE NOT DEFERRABLE", "BEGIN"),
        ("SAVEPOINT s", "SAVEPOINT"),
        ("ROLLBACK TO SAVEPOINT s", "ROLLBACK"),
        ("END", "COMMIT"),
        ("SET SESSION search_path TO public, \"$user\"", "SET"),
        ("RESET application_name", "RESET"),
        ("PREPARE q AS SELECT 1", "PREPARE"),
        ("SET default_transaction_read_only = on", "SET"),
        ("DISCARD ALL", "DISCARD"),
        ("PREPARE q AS SELECT 2", "PREPARE"),
        ("DROP TABLE t", "DROP TABLE"),
    ];
    let output = served.psql("", &statements.map(|(sql, _)| sql));
    assert_eq!(Vec::from_iter(output.lines()), statements.map(|(_, tag)| tag));
    let output = served.psql("", &["SELECT nonsense FROM pg_catalog.pg_inherits"]);
    assert!(output.contains("ERROR"), "{output}");
}

#[test]
fn psql_runs_our_statements_and_lists_tables() {
    let (Some(_), served) = (tool("psql"), serve(Sandbox::new(), &[])) else { return };
    let commands = [
        "CREATE MATERIALIZED VIEW v AS SELECT 10^5 AS b, s0('[0,0,1,-1,0]', [2, 3]) AS s; REFRESH MATERIALIZED VIEW v",
        "CREATE JOB j SCHEDULE '@yearly' AS VACUUM",
        "SELECT b, round(s[1], 3), conductor('[0,0,1,-7,6]') FROM v",
        "\\dm",
        "\\d v",
    ];
    let output = served.psql("", &commands);
    let expected = "CREATE MATERIALIZED VIEW\nREFRESH MATERIALIZED VIEW\nCREATE JOB\n100000|-1.0|5077\npublic|v|materialized view";
    assert!(output.starts_with(expected), "{output}");
    assert!(output.contains("b|bigint") && !output.contains("ERROR"), "{output}");
}

#[test]
fn psql_copies_fetches_and_describes() {
    let (Some(_), served) = (tool("psql"), serve(Sandbox::new(), &[])) else { return };
    served.sandbox.write("in.csv", "curve,xs\n\"[0,1]\",{0.5}\n,\n");
    served
        .sandbox
        .rows("CREATE TABLE t (curve TEXT, xs DOUBLE[]); CREATE VIEW v AS SELECT xs FROM t");
    for (command, expected) in [
        ("\\copy t FROM 'in.csv' CSV HEADER", "COPY 2\n"),
        (
            "\\copy (SELECT conductor(curve), xs FROM t ORDER BY 1) TO STDOUT",
            "36\t{0.5}\n\\N\t\\N\n",
        ),
        ("BEGIN; DECLARE c CURSOR FOR FROM primes(9); MOVE 2 c; FETCH ALL c", "MOVE 2\n5\n7\n"),
        ("\\d", "public|t|table|postgres\npublic|v|view|postgres\n"),
        ("\\dt", "public|t|table|postgres\n"),
        ("\\dv", "public|v|view|postgres\n"),
        ("\\dt+", "public|t|table|postgres|permanent|"),
        ("\\d t", "curve|text|||\nxs|double precision[]|||\n"),
        ("\\d+ v", "xs|double precision[]|"),
        ("\\df", "public|mcc|"),
        ("\\df s0", "public|s0||curve, B|func\n"),
        ("\\df+ primes", "|SETOF record|"),
    ] {
        let output = served.psql("", &[command]);
        assert!(output.contains(expected) && !output.contains("ERROR"), "{command}: {output}");
    }
}

#[test]
fn a_client_names_only_allowed_files() {
    let (Some(_), sandbox) = (tool("psql"), Sandbox::new()) else { return };
    sandbox.write("secret.txt", "[0,1]");
    sandbox.write("open/mine.txt", "[0,2]");
    std::os::unix::fs::symlink("../secret.txt", sandbox.path("open/link.txt")).unwrap();
    std::os::unix::fs::symlink("../new.csv", sandbox.path("open/dangling.csv")).unwrap();
    let served = serve(sandbox, &["--allow-folder", "open", "--warehouse", "open/warehouse"]);
    let url = format!("COPY (SELECT 1) TO 'file://{}'", served.sandbox.path("new.csv").display());
    for forbidden in [
        "SELECT * FROM read_curves('secret.txt')",
        "SELECT * FROM read_curves('open/../secret.txt')",
        "SELECT * FROM read_curves('open/*.txt')",
        "SELECT * FROM read_curves('*.txt')",
        "SELECT * FROM read_csv('secret.txt')",
        "SELECT * FROM read_json('open/link.txt')",
        "SELECT * FROM read_parquet('open/warehouse')",
        "COPY (SELECT 1) TO 'new.csv'",
        "COPY (SELECT 1) TO 'open/dangling.csv'",
        "COPY (SELECT 1) TO 'open/warehouse/manifests/000000000001.json'",
        &url,
        "EXPLAIN ANALYZE COPY (SELECT 1) TO 'new.csv'",
        "CREATE JOB j SCHEDULE '* * * * * *' AS COPY (SELECT 1) TO 'new.csv'",
        "CREATE VIEW v AS SELECT * FROM plot('new.svg', (SELECT 1 AS x), x => 'x', y => 'x')",
    ] {
        assert!(served.psql("", &[forbidden]).contains("--allow-folder"), "{forbidden}");
    }
    // This COPY cannot be planned before the job runs.
    let job = "CREATE JOB j SCHEDULE '@yearly' AS BEGIN CREATE TABLE x AS SELECT 1; COPY x TO 'new.csv'; END";
    assert_eq!(served.psql("", &[job]), "CREATE JOB\n");
    served.sandbox.fails(&["--warehouse", "open/warehouse", "jobs", "run", "j"], "--allow-folder");
    assert!(!served.sandbox.path("new.csv").exists());
    let allowed = [
        "COPY (SELECT * FROM read_curves('open/mine.txt')) TO 'open/out.csv'",
        "SELECT * FROM read_curves('open/out.csv')",
    ];
    assert_eq!(served.psql("", &allowed), "COPY 1\n[0,0,0,0,2]\n");
}

#[test]
fn read_only_refuses_all_that_writes() {
    let (Some(_), sandbox) = (tool("psql"), Sandbox::new()) else { return };
    sandbox.rows("CREATE TABLE t AS SELECT value AS x, value % 2 AS rank FROM range(9); CREATE JOB j SCHEDULE '* * * * * *' AS DROP TABLE t");
    let served = serve(sandbox, &["--read-only", "--allow-folder", "."]);
    for writing in [
        "SELECT * FROM train('m', 't', features => ['x'])",
        "EXPLAIN ANALYZE SELECT * FROM tune('m', 't', features => ['x'])",
        "SELECT * FROM plot('p.svg', 't', x => 'x', y => 'x')",
        "INSERT INTO t VALUES (1, 1)",
        "COPY t TO 't.csv'",
        "DROP JOB j",
        "VACUUM",
    ] {
        assert!(served.psql("", &[writing]).contains("--read-only"), "{writing}");
    }
    assert_eq!(served.psql("", &["SELECT count(*) FROM t"]), "9\n");
    assert_eq!(served.sandbox.files("warehouse/manifests").len(), 2);
}

#[test]
fn a_password_and_tls_are_checked() {
    let sandbox = Sandbox::new();
    sandbox.fails(&["serve", "--listen", "0.0.0.0:0"], "needs MORDELL_PASSWORD or --password-file");
    sandbox.write("password", "right\n");
    sandbox
        .fails(&["serve", "--tls-cert", "password", "--tls-key", "password"], "the key password");
    let (Some(_), Some(openssl)) = (tool("psql"), tool("openssl")) else { return };
    let make =
        "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=127.0.0.1";
    assert!(sandbox.program(&openssl).args(make.split(' ')).output().unwrap().status.success());
    let served = serve(
        sandbox,
        &["--password-file", "password", "--tls-cert", "cert.pem", "--tls-key", "key.pem"],
    );
    assert_eq!(
        served.psql("password=right sslmode=verify-full sslrootcert=cert.pem", &["SELECT 1"]),
        "1\n"
    );
    assert!(
        served.psql("password=wrong", &["SELECT 1"]).contains("password authentication failed")
    );

    // This client answers the challenge with nonsense, and then sends a query anyway.
    let mut stream = TcpStream::connect(format!("127.0.0.1:{}", served.port)).unwrap();
    stream.write_all(b"\0\0\0\x10\0\x03\0\0user\0u\0\0p\0\0\0\x0aX\0\xff\xff\xff\xffQ\0\0\0\x23CREATE VIEW v AS SELECT 1 AS x\0").unwrap();
    let mut answer = Vec::new();
    stream.read_to_end(&mut answer).ok();
    assert!(
        String::from_utf8_lossy(&answer).contains("28P01")
            && served.sandbox.files("warehouse").is_empty()
    );
}
