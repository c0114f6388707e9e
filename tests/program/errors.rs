//! Checks that an error has a source, and has the same kind in one process as on a cluster.

use std::error::Error;

use mordell::{ErrorKind, Session};

use crate::harness::{Sandbox, free_ports};
use crate::members::Cluster;

async fn assert_kinds(session: &Session, sandbox: &Sandbox) {
    session.query("CREATE TABLE t AS SELECT value AS x FROM range(100)").await.unwrap();
    session.query("CREATE VIEW v AS SELECT conductor([0, x]) AS n FROM t").await.unwrap();
    for (sql, kind) in [
        ("SELEC 1", ErrorKind::Syntax),
        ("SELECT * FROM missing", ErrorKind::InvalidStatement),
        ("SELECT s00('[0,1]', 10)", ErrorKind::InvalidStatement),
        ("BEGIN", ErrorKind::NotSupported),
        ("SELECT * FROM v", ErrorKind::InvalidValue),
        ("SELECT 1 / x FROM t", ErrorKind::InvalidValue),
        // The words in a message have no bearing on its kind.
        ("SELECT curve('--read-only Parquet ' || x) FROM t", ErrorKind::InvalidValue),
        ("SELECT * FROM read_curves('no such file')", ErrorKind::InvalidFile),
        ("CREATE TABLE t AS SELECT 1 AS x", ErrorKind::InvalidName),
    ] {
        let error = session.query(sql).await.unwrap_err();
        assert_eq!(error.kind(), kind, "{sql}: {error}");
        assert!(error.source().is_some(), "{sql}");
    }

    session.query("SET statement_timeout = '200ms'").await.unwrap();
    let error = session.query("SELECT s0([1, x], 2e9) FROM t").await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TimedOut, "{error}");
    session.query("RESET statement_timeout").await.unwrap();

    for file in sandbox
        .files("warehouse")
        .iter()
        .filter(|file| file.extension().is_some_and(|it| it == "parquet"))
    {
        std::fs::write(file, "damaged").unwrap();
    }
    let error = session.query("SELECT sum(x) FROM t").await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Storage, "{error}");
}

fn open(sandbox: &Sandbox) -> Session {
    Session::open(sandbox.path("warehouse").to_str().unwrap()).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn kinds_in_one_process() {
    let sandbox = Sandbox::new();
    assert_kinds(&open(&sandbox), &sandbox).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn kinds_on_a_cluster() {
    let (sandbox, cluster) = (Sandbox::new(), Cluster::start(1));
    assert_kinds(&open(&sandbox).on_cluster(&cluster.address).unwrap(), &sandbox).await;

    let [unused_port] = free_ports();
    let session = open(&sandbox).on_cluster(&format!("df://127.0.0.1:{unused_port}")).unwrap();
    assert_eq!(session.query("SELECT 1").await.unwrap_err().kind(), ErrorKind::Cluster);
}
