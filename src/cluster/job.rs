//! Following one job from its client, and fetching its rows.

use std::io::{BufReader, BufWriter, Seek};
use std::pin::pin;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use ballista_core::client::BallistaClient;
use ballista_core::serde::protobuf::{ExecuteQueryParams, PartitionLocation};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::ipc::{reader::StreamReader, writer::StreamWriter};
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};
use datafusion::execution::SendableRecordBatchStream;
use futures::{StreamExt, TryStreamExt, stream};
use mordell_udfs::{Monitor, external};
use tempfile::SpooledTempFile;
use tokio::runtime::{Builder, Runtime};
use tokio::time::timeout;

use super::Address;
use super::failure::cluster_error;
use super::protocol::{Call, JobOutcome, MESSAGE_BYTES, RUN, SILENCE};

/// Ballista runs lost tasks again. The whole job runs again only if its last rows are lost, or spoilt.
const ATTEMPTS: usize = 3;

/// A job outlives the last executor by this long, so that executors can be restarted under it.
const GRACE: Duration = Duration::from_secs(20);

/// More rows than this wait in a file.
const SPOOL_BYTES: usize = 32 << 20;

pub(super) type FetchedBatches =
    Box<dyn Iterator<Item = std::result::Result<RecordBatch, ArrowError>> + Send>;

pub(super) struct RemoteJob {
    pub address: Address,
    pub query: ExecuteQueryParams,
    pub monitor: Arc<Monitor>,
}

impl RemoteJob {
    /// Its rows and its metrics. All rows are here before the first is given, so none is given twice.
    pub async fn run(self) -> Result<(FetchedBatches, String)> {
        let monitor = Arc::clone(&self.monitor);
        tokio::select! {
            result = on_network_thread(self.attempts()) => result,
            () = monitor.stopped() => Err(external(mordell_arith::Error::Cancelled)),
        }
    }

    async fn attempts(self) -> Result<(FetchedBatches, String)> {
        let mut cause = String::new();
        for _ in 0..ATTEMPTS {
            let mut call = Call::open(&self.address, RUN, self.query.clone()).await?;
            let JobOutcome { is_sound, parts, metrics, extrapolations } =
                self.follow(&mut call).await?;
            cause = "the scheduler lost count of its tasks".into();
            if is_sound {
                match self.gather(&parts).await? {
                    Ok(rows) => {
                        self.monitor.add_extrapolations(extrapolations);
                        return Ok((rows, metrics));
                    }
                    Err(lost) => cause = lost,
                }
            }
        }
        Err(cluster_error(format!(
            "the job ran {ATTEMPTS} times on {}, and its rows never came: {cause}",
            self.address
        )))
    }

    async fn follow(&self, call: &mut Call) -> Result<JobOutcome> {
        let task = self.monitor.begin("on the cluster", 1);
        let (mut staffed_at, mut busy_at) = (Instant::now(), Instant::now());
        loop {
            let report = call.report().await?;
            report.progress.inspect(|&progress| task.reach(progress));
            staffed_at = if report.slots > 0 { Instant::now() } else { staffed_at };
            busy_at = if report.is_idle { busy_at } else { Instant::now() };
            if let Some(outcome) = report.outcome {
                return Ok(outcome);
            } else if let Some(failure) = report.failure {
                return Err(failure.into_error());
            } else if staffed_at.elapsed() > GRACE {
                return Err(no_executors(&self.address));
            } else if busy_at.elapsed() > SILENCE {
                return Ok(JobOutcome { is_sound: false, ..<_>::default() });
            }
        }
    }

    /// The inner error is an executor's, which another attempt may escape.
    async fn gather(
        &self,
        parts: &[PartitionLocation],
    ) -> Result<std::result::Result<FetchedBatches, String>> {
        let task = self.monitor.begin("fetching rows", parts.len() as u64);
        let unwritten =
            |cause| exec_datafusion_err!("cannot keep the cluster's rows in TMPDIR: {cause}");
        let mut spool = None;
        for (done, part) in (1..).zip(parts) {
            let (mut rows, mut count) = (pin!(stream::once(fetch(part)).try_flatten()), 0);
            let silent = |_| Some(exec_err!("no answer"));
            while let Some(batch) = timeout(SILENCE, rows.next()).await.unwrap_or_else(silent) {
                let batch = match batch {
                    Ok(batch) => batch,
                    Err(cause) => return Ok(Err(lost(part, &cause.message()))),
                };
                count += batch.num_rows() as i64;
                let spool = match &mut spool {
                    Some(spool) => spool,
                    None => {
                        let file = BufWriter::new(SpooledTempFile::new(SPOOL_BYTES));
                        spool.insert(StreamWriter::try_new(file, &batch.schema())?)
                    }
                };
                spool.write(&batch).map_err(unwritten)?;
            }
            if part.partition_stats.as_ref().is_none_or(|written| written.num_rows != count) {
                return Ok(Err(lost(part, "its rows were cut short")));
            }
            task.reach(done.into());
        }
        let Some(spool) = spool else { return Ok(Ok(Box::new(std::iter::empty()))) };
        let file = spool.into_inner().map_err(unwritten)?.into_inner();
        let mut file = file.map_err(|error| unwritten(error.into_error().into()))?;
        file.rewind()?;
        Ok(Ok(Box::new(StreamReader::try_new(BufReader::new(file), None)?)))
    }
}

async fn fetch(part: &PartitionLocation) -> Result<SendableRecordBatchStream> {
    let (Some(executor), Some(partition)) = (&part.executor_meta, part.partition_id.clone()) else {
        return exec_err!("a part has no place");
    };
    let (host, port) = (&executor.host, executor.port as u16);
    let mut client = BallistaClient::try_new(host, port, MESSAGE_BYTES, false, None, 1, 0, 0, 0)
        .await
        .map_err(external)?;
    // In blocks, and not as Flight messages, a batch may have any size.
    client
        .fetch_partition(&executor.id, &partition.into(), part.file_id, part.layout(), false)
        .await
        .map_err(external)
}

fn lost(part: &PartitionLocation, cause: &str) -> String {
    let place = part.executor_meta.as_ref().map(|it| format!("{}:{}", it.host, it.port));
    format!("cannot fetch from the executor {}: {cause}", place.unwrap_or_default())
}

pub(super) fn no_executors(address: &Address) -> DataFusionError {
    cluster_error(format!(
        "the scheduler at {address} has no executor; start one with `mordell cluster executor --scheduler {address}`"
    ))
}

/// Runs work on a thread for the cluster's connections alone. A query can keep every other one busy
/// for so long that the cluster would seem silent. Dropping the future stops the work.
pub(super) async fn on_network_thread<T: Send + 'static>(
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    static RUNTIME: LazyLock<std::io::Result<Runtime>> =
        LazyLock::new(|| Builder::new_multi_thread().worker_threads(1).enable_all().build());
    let runtime =
        RUNTIME.as_ref().map_err(|cause| exec_datafusion_err!("starting a thread: {cause}"))?;
    let task = {
        let _within = runtime.enter();
        SpawnedTask::spawn(work)
    };
    task.await.map_err(external)?
}
