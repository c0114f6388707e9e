//! Compares two single-threaded executors with one process of two threads, and measures the rates
//! on which the projections in `docs/cluster.md` are based.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Instant;

use crate::{BOUNDS, mordell, mordell_with};

/// A sample of 1/59 of the Balakrishnan family, spread over all of it: a little over 4 million
/// curves.
const CURVES: &str = "SELECT * FROM height_curves(26998673868) WHERE (1009 * a4 + a6) % 59 = 0";

/// A scheduler or executor process, which is killed when it is dropped.
struct Member(Child);

impl Drop for Member {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

/// Starts a scheduler or an executor, and returns it with the first line of its log.
fn start(folder: &Path, arguments: &[&str]) -> (Member, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_mordell"));
    command
        .args(["--threads", "1", "cluster"])
        .args(arguments)
        .env("TMPDIR", folder)
        .env("MORDELL_TABLE_CACHE", "off");
    let mut member = command.stderr(Stdio::piped()).spawn().unwrap();
    let first = BufReader::new(member.stderr.take().unwrap()).lines().next();
    (Member(member), first.unwrap().unwrap())
}

/// Runs the cluster's cases, and prints their times and sizes.
pub fn throughput(folder: &Path) {
    let (_scheduler, line) = start(folder, &["scheduler", "--listen", "127.0.0.1:0"]);
    let address = line.rsplit(' ').next().unwrap();
    let _executors = [(); 2].map(|()| start(folder, &["executor", "--scheduler", address]));
    let seconds = |flags: &[&str], sql: &str| {
        let start = Instant::now();
        mordell_with(folder, flags, sql);
        start.elapsed().as_secs_f64()
    };
    let local_flags = ["--threads", "2"];
    let cluster_flags = ["--cluster", address];
    let cell = |sql: &str| mordell(folder, 2, sql).0.concat();

    let listing = seconds(
        &cluster_flags,
        "SELECT max(curve), max(conductor) FROM height_curves(26998673868)",
    );
    println!("cluster: listing the whole family, with curves and conductors: {listing:.0} s");
    mordell_with(folder, &cluster_flags, &format!("CREATE TABLE curves AS {CURVES}"));
    let curves: f64 = cell("SELECT count(*) FROM curves").parse().unwrap();
    let sums =
        format!("SELECT *, s0(curve, {BOUNDS}) AS s0, s5(curve, {BOUNDS}) AS s5 FROM curves");
    // In the cold run the executors have no trace tables cached, like the single process. The warm
    // run reuses their tables.
    let [alone, cold, warm] =
        [(&local_flags, "alone"), (&cluster_flags, "cold"), (&cluster_flags, "warm")]
            .map(|(flags, table)| seconds(flags, &format!("CREATE TABLE {table} AS {sums}")));
    let agreeing = cell(
        "SELECT count(*) FROM alone a JOIN cold c USING (curve) WHERE a.s0 = c.s0 AND a.s5 = c.s5",
    );
    assert_eq!([agreeing, cell("SELECT count(*) FROM cold")], [(); 2].map(|()| curves.to_string()));
    println!(
        "cluster: 16 sums of {curves} curves: one process {alone:.0} s, two executors {cold:.0} s, {:.0} %; with their tables kept {warm:.0} s",
        100.0 * alone / cold
    );

    let stored: f64 =
        cell("SELECT sum(bytes) FROM system.files WHERE table_name = 'cold'").parse().unwrap();
    println!("cluster: stored, {:.0} bytes a curve", stored / curves);
    for (name, query) in [
        ("a filter before the sums", "SELECT *, s0(curve, 2) FROM curves WHERE conductor > 0"),
        ("a sort of the sums", "SELECT * FROM cold ORDER BY conductor"),
    ] {
        let start = Instant::now();
        let plan =
            mordell_with(folder, &cluster_flags, &format!("EXPLAIN ANALYZE {query}")).0.concat();
        let first: f64 =
            plan.split("task(s), ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
        println!(
            "cluster: {name} shuffles {:.0} bytes a curve, and takes {:.0} s",
            first / curves,
            start.elapsed().as_secs_f64()
        );
    }
}
