//! Measures the cost of checksums, by reading the same table with and without them.

use std::path::Path;
use std::time::Instant;

use mordell::Session;
use serde_json::{Value, json};

const TABLE: &str = "CREATE TABLE t AS SELECT value AS n, curve([1, value]) AS curve, sqrt(value) AS x FROM range(3000000)";

const QUERIES: [&str; 3] = [
    "SELECT max(n), sum(length(curve)), sum(x) FROM t",
    "SELECT sum(x) FROM t",
    "SELECT * FROM t WHERE n = 1500000",
];

const RUNS: usize = 15;

/// Adds a manifest of format 2, which lists the same files with no checksums.
fn forget_checksums(warehouse: &Path) -> std::io::Result<()> {
    let path = |number: u32| warehouse.join(format!("manifests/{number:012}.json"));
    let mut entry: Value = serde_json::from_slice(&std::fs::read(path(1))?)?;
    let files = &mut entry["difference"]["tables"]["t"]["files"][0]["add"];
    for file in files.as_array_mut().into_iter().flatten() {
        file["checksum"] = Value::Null;
    }
    let manifest = json!({
        "format_version": 2, "number": 2, "commit": "",
        "tables": { "t": { "id": "", "files": files } }, "views": {}, "models": {}, "drafts": {},
    });
    std::fs::write(path(2), manifest.to_string())
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folders = [tempfile::tempdir()?, tempfile::tempdir()?];
    let open = |side: usize| Session::open(&folders[side].path().to_string_lossy());
    for side in 0..2 {
        open(side)?.query(TABLE).await?;
    }
    forget_checksums(folders[1].path())?;
    for query in QUERIES {
        let mut seconds = [Vec::new(), Vec::new()];
        for side in (0..2).cycle().take(2 * RUNS) {
            let session = open(side)?;
            let start = Instant::now();
            session.query(query).await?;
            seconds[side].push(start.elapsed().as_secs_f64());
        }
        let [checked, unchecked] = seconds.map(|mut runs| {
            runs.sort_by(f64::total_cmp);
            runs[RUNS / 2]
        });
        let added = 100.0 * (checked / unchecked - 1.0);
        println!("{query}: {checked:.4} s with checksums, {unchecked:.4} s without, {added:+.1} %");
    }
    Ok(())
}
