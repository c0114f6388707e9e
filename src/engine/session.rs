//! Defines the session, through which every statement runs.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex};

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute;
use datafusion::arrow::datatypes::{Fields, Schema};
use datafusion::common::config::ConfigOptions;
use datafusion::common::{Result, plan_err};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SessionState, SessionStateBuilder};
use futures::TryStreamExt;
use mordell_arith::Engine;
use mordell_catalog::Warehouse;
use mordell_udfs::{Access, Context, Monitor, RemoteContext, as_plain_text, external};

use crate::engine::cluster::ClusterConnector;
use crate::engine::error::{Error, timed_out};
use crate::engine::outcome::Outcome;
use crate::engine::planner::Rules;
use crate::engine::queries::Queries;
use crate::engine::scope::Scope;
use crate::engine::statement::ParsedStatement;
use crate::engine::statements::prepared::Prepared;
use crate::engine::temporary::TemporaryTables;
use crate::engine::threads::lock;
use crate::engine::{memory, planner, settings, stored_table};

/// The most memory that the cache of trace tables may use, and likewise one pass over the primes.
/// The tables for the primes up to 10^5 take 0.91 GB.
const ENGINE_BYTES: usize = 1 << 30;

/// A connection to a warehouse. Each statement sees the latest commit, whichever process made it.
pub struct Session {
    /// The functions and settings. This state has no tables, since each statement gets them from
    /// its own [`Scope`].
    base: Mutex<SessionState>,
    /// The settings that `RESET` goes back to.
    initial: Arc<ConfigOptions>,
    /// The warnings of the last statement that [`Session::query`] ran.
    warnings: Mutex<Vec<String>>,
    pub(super) prepared: Prepared,
    pub(crate) temporary: TemporaryTables,
    pub(crate) warehouse: Arc<Warehouse>,
    engine: Arc<Engine>,
    access: Arc<Access>,
    /// The memory that one pass over the primes may use.
    pass_bytes: usize,
}

impl Session {
    /// Opens the warehouse in a folder or at `s3://BUCKET/PATH`. It is created by the first write.
    pub fn open(warehouse: &str) -> std::result::Result<Self, Error> {
        Self::with_limit(warehouse, None, 1, None).map_err(Error)
    }

    /// Runs one statement, and returns its rows if it has any.
    pub async fn query(&self, sql: &str) -> std::result::Result<Vec<RecordBatch>, Error> {
        let monitor = Arc::<Monitor>::default();
        let rows = async {
            match self.execute(sql, Arc::clone(&monitor)).await? {
                Outcome::Rows(rows) => {
                    rows.and_then(|batch| std::future::ready(with_plain_text(&batch)))
                        .try_collect()
                        .await
                }
                Outcome::Done { .. } => Ok(Vec::new()),
            }
        };
        let result = tokio::select! {
            biased;
            result = rows => result,
            () = monitor.stopped() => Err(external(mordell_arith::Error::Cancelled)),
        };
        *lock(&self.warnings) = monitor.take_warnings();
        match result {
            Err(_) if monitor.has_timed_out() => Err(Error(timed_out())),
            other => other.map_err(Error),
        }
    }

    /// Returns the warnings of the statement that ended last, such as a warning that predictions
    /// cannot be trusted.
    pub fn warnings(&self) -> Vec<String> {
        lock(&self.warnings).clone()
    }

    /// Opens a warehouse with an optional memory limit, and an optional folder for trace tables.
    ///
    /// The trace tables get a quarter of the limit, and the `passes` that run at once share another
    /// quarter. Neither the tables nor one pass gets more than `ENGINE_BYTES`. Sorts and joins get
    /// the rest.
    pub(crate) fn with_limit(
        warehouse: &str,
        memory_limit: Option<usize>,
        passes: usize,
        table_cache: Option<&Path>,
    ) -> Result<Self> {
        let warehouse = Arc::new(Warehouse::open(warehouse).map_err(external)?);
        let share_of_quarter = |count: usize| {
            memory_limit.map_or(ENGINE_BYTES, |limit| ENGINE_BYTES.min(limit / 4 / count))
        };
        let engine_bytes = share_of_quarter(1);
        let pass_bytes = share_of_quarter(passes);
        let mut config = settings::defaults().with_extension(Arc::<Queries>::default());
        let mut runtime = RuntimeEnvBuilder::new();
        if let Some(limit) = memory_limit {
            runtime = runtime.with_memory_pool(memory::limit(
                limit - engine_bytes - passes * pass_bytes,
                &mut config,
            ));
        }
        let runtime = runtime.build_arc()?;
        runtime.register_object_store(
            stored_table::store_url(false)?.as_ref(),
            warehouse.object_store(),
        );
        let builder = SessionStateBuilder::new()
            .with_config(config)
            .with_runtime_env(runtime)
            .with_default_features();
        let base = planner::install(builder).build();
        Ok(Self {
            initial: Arc::clone(base.config_options()),
            base: Mutex::new(base),
            warnings: Mutex::default(),
            prepared: Prepared::default(),
            temporary: TemporaryTables::default(),
            warehouse,
            engine: Arc::new(Engine::new(engine_bytes).with_disk_cache(table_cache)),
            access: Arc::default(),
            pass_bytes,
        })
    }

    /// Returns a session with the given access and its own copy of the settings. It shares this
    /// session's engine and memory pool.
    pub(crate) fn for_client(&self, access: Access) -> Self {
        Self {
            base: Mutex::new(self.base()),
            initial: Arc::clone(&self.initial),
            warnings: Mutex::default(),
            prepared: Prepared::default(),
            temporary: TemporaryTables::default(),
            warehouse: Arc::clone(&self.warehouse),
            engine: Arc::clone(&self.engine),
            access: Arc::new(access),
            pass_bytes: self.pass_bytes,
        }
    }

    /// Returns another session with the same engine, memory pool and access.
    pub(crate) fn share(&self) -> Self {
        self.for_client(Access::clone(&self.access))
    }

    /// Returns another session like this one, with the settings that a job has saved.
    pub(crate) fn with_settings(&self, saved: &BTreeMap<String, String>) -> Result<Self> {
        let session = self.share();
        settings::restore(&mut lock(&session.base), saved)?;
        Ok(session)
    }

    /// Sends the work of this session, and of the sessions later derived from it, to a cluster.
    pub(crate) fn use_cluster(&self, cluster: impl ClusterConnector) {
        let cluster: Box<dyn ClusterConnector> = Box::new(cluster);
        lock(&self.base).config_mut().set_extension(Arc::new(cluster));
    }

    /// Returns a copy of the state that holds the session's functions, settings and memory pool.
    pub(crate) fn base(&self) -> SessionState {
        lock(&self.base).clone()
    }

    /// Returns the context for a cluster task, which uses the warehouse of the remote statement
    /// that the task belongs to.
    pub(crate) async fn context_for(
        &self,
        remote_context: &RemoteContext,
        monitor: Arc<Monitor>,
    ) -> Result<Context> {
        let engine = Arc::clone(&self.engine);
        let access = Arc::clone(&self.access);
        Context::for_task(engine, &Rules, remote_context, monitor, access, self.pass_bytes).await
    }

    /// Returns the context for a statement or a load that begins now.
    pub(crate) async fn context(&self, monitor: Arc<Monitor>) -> Result<Context> {
        Context::new(
            Arc::clone(&self.engine),
            &Rules,
            Arc::clone(&self.warehouse),
            monitor,
            Arc::clone(&self.access),
            self.pass_bytes,
        )
        .await
    }

    /// Parses and starts one statement, on the latest commit.
    pub(crate) async fn execute(&self, sql: &str, monitor: Arc<Monitor>) -> Result<Outcome> {
        self.start(self.context(monitor).await?, ParsedStatement::new(sql)?).await
    }

    /// Returns a scope with the manifest of `context`, and with this session's settings and
    /// temporary tables.
    pub(crate) async fn scope(&self, context: Context) -> Result<Scope> {
        let temporary = match self.temporary.warehouse() {
            Some(warehouse) => Some(context.in_private(warehouse).await?),
            None => None,
        };
        Scope::with_temporary(self.base(), context, temporary)
    }

    /// Gives one setting a value.
    pub(super) fn set(&self, name: &str, value: &str) -> Result<()> {
        settings::set(&mut lock(&self.base), name, value)
    }

    /// Resets the named setting, or all settings if `name` is `None`.
    pub(super) fn reset(&self, name: Option<&str>) -> Result<()> {
        if let Some(name) =
            name.filter(|&name| self.initial.entries().iter().all(|it| it.key != name))
        {
            return plan_err!("there is no setting {name}");
        }
        settings::reset(&mut lock(&self.base), &self.initial, |key| {
            name.is_none_or(|name| name == key)
        })
    }

    /// Resets every setting, and removes every prepared statement and temporary table.
    pub(crate) fn discard_all(&self) -> Result<()> {
        self.prepared.remove(None)?;
        self.temporary.discard();
        self.reset(None)
    }
}

/// Converts the exact numbers in a batch to plain `Utf8`, the type that callers of the library get.
fn with_plain_text(batch: &RecordBatch) -> Result<RecordBatch> {
    let fields: Fields = batch.schema().fields().iter().map(as_plain_text).collect();
    let columns = batch.columns().iter().zip(&fields);
    let columns = columns.map(|(column, field)| compute::cast(column, field.data_type()));
    let columns = columns.collect::<std::result::Result<_, _>>()?;
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(Arc::new(Schema::new(fields)), columns, &options)?)
}
