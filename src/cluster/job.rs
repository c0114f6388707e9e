//! Follows one job from its client, and fetches the job's rows.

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
use super::protocol::{Call, JobOutcome, MESSAGE_BYTES, RUN, SILENCE_TIMEOUT};

/// The most times that a whole job is run. Ballista reruns lost tasks by itself, so a job is
/// repeated only if it stalls, or if its result is lost or cannot be trusted.
const ATTEMPTS: usize = 3;

/// How long a job waits when no executor is left, so that executors can be restarted while it runs.
const EXECUTOR_GRACE: Duration = Duration::from_secs(20);

/// The most bytes of fetched rows that are kept in memory. A larger result goes to a temporary
/// file.
const SPOOL_BYTES: usize = 32 << 20;

pub(super) type FetchedBatches =
    Box<dyn Iterator<Item = std::result::Result<RecordBatch, ArrowError>> + Send>;

/// A query to be run by the scheduler at `address`.
pub(super) struct RemoteJob {
    pub address: Address,
    pub query: ExecuteQueryParams,
    pub monitor: Arc<Monitor>,
}

impl RemoteJob {
    /// Runs the job, and returns its rows and its metrics. All the rows are fetched before any is
    /// returned, so a retry cannot deliver a row twice.
    pub async fn run(self) -> Result<(FetchedBatches, String)> {
        let monitor = Arc::clone(&self.monitor);
        tokio::select! {
            result = on_network_thread(self.run_with_retries()) => result,
            () = monitor.stopped() => Err(external(mordell_arith::Error::Cancelled)),
        }
    }

    async fn run_with_retries(self) -> Result<(FetchedBatches, String)> {
        let mut cause = String::new();
        for _ in 0..ATTEMPTS {
            let mut call = Call::open(&self.address, RUN, self.query.clone()).await?;
            let JobOutcome { is_sound, parts, metrics, extrapolations } =
                self.wait_for_outcome(&mut call).await?;
            cause = "the scheduler stalled, or lost or repeated the output of a task".into();
            if is_sound {
                match self.fetch_all(&parts).await? {
                    Ok(rows) => {
                        self.monitor.add_extrapolations(extrapolations);
                        return Ok((rows, metrics));
                    }
                    Err(reason) => cause = reason,
                }
            }
        }
        Err(cluster_error(format!(
            "the job ran {ATTEMPTS} times on {}, and its rows could not be retrieved: {cause}",
            self.address
        )))
    }

    /// Reads the scheduler's reports until the job ends. A job that stalls gets an unsound outcome,
    /// so that it is run again.
    async fn wait_for_outcome(&self, call: &mut Call) -> Result<JobOutcome> {
        let task = self.monitor.begin("on the cluster", 1);
        let mut had_executors_at = Instant::now();
        let mut was_busy_at = Instant::now();
        loop {
            let report = call.report().await?;
            report.progress.inspect(|&progress| task.set_done(progress));
            had_executors_at = if report.slots > 0 { Instant::now() } else { had_executors_at };
            was_busy_at = if report.is_idle { was_busy_at } else { Instant::now() };
            if let Some(outcome) = report.outcome {
                return Ok(outcome);
            } else if let Some(failure) = report.failure {
                return Err(failure.into_error());
            } else if had_executors_at.elapsed() > EXECUTOR_GRACE {
                return Err(no_executors(&self.address));
            } else if was_busy_at.elapsed() > SILENCE_TIMEOUT {
                return Ok(JobOutcome { is_sound: false, ..<_>::default() });
            }
        }
    }

    /// Fetches all the parts of a job's result. The inner error is a failure to fetch from an
    /// executor, which another attempt at the job may avoid.
    async fn fetch_all(
        &self,
        parts: &[PartitionLocation],
    ) -> Result<std::result::Result<FetchedBatches, String>> {
        let task = self.monitor.begin("fetching rows", parts.len() as u64);
        let spool_error =
            |cause| exec_datafusion_err!("cannot keep the cluster's rows in TMPDIR: {cause}");
        let mut spool = None;
        for (done, part) in (1..).zip(parts) {
            let mut rows = pin!(stream::once(fetch(part)).try_flatten());
            let mut count = 0;
            let no_answer = |_| Some(exec_err!("no answer"));
            while let Some(batch) =
                timeout(SILENCE_TIMEOUT, rows.next()).await.unwrap_or_else(no_answer)
            {
                let batch = match batch {
                    Ok(batch) => batch,
                    Err(cause) => return Ok(Err(fetch_error(part, &cause.message()))),
                };
                count += batch.num_rows() as i64;
                let spool = match &mut spool {
                    Some(spool) => spool,
                    None => {
                        let file = BufWriter::new(SpooledTempFile::new(SPOOL_BYTES));
                        spool.insert(StreamWriter::try_new(file, &batch.schema())?)
                    }
                };
                spool.write(&batch).map_err(spool_error)?;
            }
            if part.partition_stats.as_ref().is_none_or(|written| written.num_rows != count) {
                return Ok(Err(fetch_error(part, "its rows were cut short")));
            }
            task.set_done(done.into());
        }
        let Some(spool) = spool else { return Ok(Ok(Box::new(std::iter::empty()))) };
        let file = spool.into_inner().map_err(spool_error)?.into_inner();
        let mut file = file.map_err(|error| spool_error(error.into_error().into()))?;
        file.rewind()?;
        Ok(Ok(Box::new(StreamReader::try_new(BufReader::new(file), None)?)))
    }
}

async fn fetch(part: &PartitionLocation) -> Result<SendableRecordBatchStream> {
    let (Some(executor), Some(partition)) = (&part.executor_meta, part.partition_id.clone()) else {
        return exec_err!("the scheduler did not say where this part of the result is stored");
    };
    let host = &executor.host;
    let port = executor.port as u16;
    let mut client = BallistaClient::try_new(host, port, MESSAGE_BYTES, false, None, 1, 0, 0, 0)
        .await
        .map_err(external)?;
    // The rows are fetched as blocks, which unlike Flight messages allow a batch of any size.
    client
        .fetch_partition(&executor.id, &partition.into(), part.file_id, part.layout(), false)
        .await
        .map_err(external)
}

fn fetch_error(part: &PartitionLocation, cause: &str) -> String {
    let address = part.executor_meta.as_ref().map(|it| format!("{}:{}", it.host, it.port));
    format!("cannot fetch from the executor {}: {cause}", address.unwrap_or_default())
}

/// Returns the error for a scheduler that has no executor.
pub(super) fn no_executors(address: &Address) -> DataFusionError {
    cluster_error(format!(
        "the scheduler at {address} has no executor; start one with \
         `mordell cluster executor --scheduler {address}`"
    ))
}

/// Runs work on a thread that is reserved for the cluster's connections. A query can keep all other
/// threads busy for so long that the scheduler would appear to be silent. Dropping the future stops
/// the work.
pub(super) async fn on_network_thread<T: Send + 'static>(
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    static RUNTIME: LazyLock<std::io::Result<Runtime>> =
        LazyLock::new(|| Builder::new_multi_thread().worker_threads(1).enable_all().build());
    let runtime =
        RUNTIME.as_ref().map_err(|cause| exec_datafusion_err!("starting a thread: {cause}"))?;
    let task = {
        let _guard = runtime.enter();
        SpawnedTask::spawn(work)
    };
    task.await.map_err(external)?
}
