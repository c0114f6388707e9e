//! Measures how the time of a one-row insert and the size of the log grow with a table's history.

use std::error::Error;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use mordell::Session;

/// The numbers of inserts just before which the time is measured.
const MILESTONES: [usize; 3] = [100, 1000, 10_000];

/// The number of inserts that are timed in each way at each milestone.
const RUNS: usize = 21;

const INSERT: &str = "INSERT INTO t VALUES (1)";

fn median_ms(mut seconds: Vec<f64>) -> f64 {
    seconds.sort_by(f64::total_cmp);
    1000.0 * seconds[seconds.len() / 2]
}

fn log_bytes(warehouse: &Path) -> std::io::Result<u64> {
    warehouse.join("manifests").read_dir()?.map(|entry| Ok(entry?.metadata()?.len())).sum()
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let warehouse = folder.path().to_string_lossy();
    let session = Session::open(&warehouse)?;
    session.query("CREATE TABLE t (x BIGINT)").await?;
    let mut done = 0;
    for milestone in MILESTONES {
        for _ in done..milestone - 2 * RUNS {
            session.query(INSERT).await?;
        }
        let mut in_session = Vec::new();
        let mut in_process = Vec::new();
        for _ in 0..RUNS {
            let start = Instant::now();
            session.query(INSERT).await?;
            in_session.push(start.elapsed().as_secs_f64());
        }
        for _ in 0..RUNS {
            let start = Instant::now();
            let mut program = Command::new(env!("CARGO_BIN_EXE_mordell"));
            assert!(
                program.args(["--warehouse", &warehouse, "-c", INSERT]).output()?.status.success()
            );
            in_process.push(start.elapsed().as_secs_f64());
        }
        done = milestone;
        println!(
            "up to insert {milestone}: {:.1} ms in a session, {:.1} ms in a new process, {:.2} MB of log",
            median_ms(in_session),
            median_ms(in_process),
            log_bytes(folder.path())? as f64 / 1e6
        );
    }
    Ok(())
}
