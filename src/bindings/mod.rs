//! The interface on which the Python package is built. It blocks instead of being asynchronous, and
//! it is not part of the library's promise of compatibility.

mod task;

use std::path::PathBuf;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatchReader;
use datafusion::common::{DataFusionError, Result, plan_datafusion_err, plan_err};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::stream;
use mordell_formats::bhkssw;
use mordell_udfs::{Access, Context};

use crate::engine::outcome::Outcome;
use crate::engine::placeholders::Placeholders;
use crate::engine::scope::Scope;
use crate::engine::statement::ParsedStatement;
use crate::engine::{defaults, load, script};
use crate::{Error, Session};
pub use task::{Event, Task};

/// The options of a connection. They mean what the program's flags of the same names do.
#[allow(missing_docs)]
pub struct Options {
    pub warehouse: Option<String>,
    pub read_only: bool,
    pub memory_limit: Option<String>,
    pub table_cache: Option<PathBuf>,
    pub cluster: Option<String>,
}

/// A session whose statements run in the background.
pub struct Connection(Arc<Session>);

impl Connection {
    /// Opens a warehouse.
    pub fn open(options: Options) -> std::result::Result<Self, Error> {
        let session = open_session(&options).map_err(Error)?;
        let session = match &options.cluster {
            Some(address) => session.on_cluster(address)?,
            None => session,
        };
        Ok(Self(Arc::new(session)))
    }

    /// Starts one statement. `literals` has the SQL of the value of each parameter. The statement
    /// can read `rows` as the table `given.rows`.
    pub fn start(
        &self,
        sql: String,
        literals: Vec<String>,
        rows: Option<Box<dyn RecordBatchReader + Send>>,
    ) -> Task {
        self.spawn(async move |session, context| {
            let parsed = ParsedStatement::new(&fill(sql, &literals)?)?;
            let outcome = match rows {
                None => session.start(context, parsed).await?,
                Some(rows) => {
                    let schema = rows.schema();
                    let batches = stream::iter(rows.map(|batch| Ok(batch?)));
                    let rows = Box::pin(RecordBatchStreamAdapter::new(schema, batches));
                    session.start_with_rows(context, parsed, rows).await?
                }
            };
            Ok(Some(outcome))
        })
    }

    /// Starts to do what `mordell load lmfdb` does.
    pub fn load_lmfdb(&self, from: Option<String>, max_conductor: Option<u64>) -> Task {
        self.load("mordell load lmfdb", async move |scope| {
            load::load_lmfdb(scope, from.as_deref(), max_conductor.unwrap_or(u64::MAX)).await
        })
    }

    /// Starts to do what `mordell load balakrishnan` does.
    pub fn load_balakrishnan(
        &self,
        from: Option<String>,
        max_conductor: u64,
        max_height: Option<u64>,
    ) -> Task {
        let max_height = max_height.unwrap_or(bhkssw::MAX_HEIGHT);
        self.load("mordell load balakrishnan", async move |scope| {
            load::load_balakrishnan(scope, from.as_deref(), max_conductor, max_height).await
        })
    }

    fn load(
        &self,
        command: &'static str,
        load: impl AsyncFnOnce(&Scope) -> Result<String> + Send + 'static,
    ) -> Task {
        self.spawn(async move |session, context| {
            load(&session.scope_of_load(context, command).await?).await.map(|_| None)
        })
    }

    fn spawn(
        &self,
        work: impl AsyncFnOnce(&Session, Context) -> Result<Option<Outcome>> + Send + 'static,
    ) -> Task {
        let session = Arc::clone(&self.0);
        Task::start(async move |monitor| work(&session, session.context(monitor).await?).await)
    }
}

/// Returns the statements of a script.
pub fn statements(script: &str) -> Vec<String> {
    // The leading newlines make the parser's line numbers match those of the script.
    script::split(script).iter().map(|it| "\n".repeat(it.line - 1) + it.sql).collect()
}

fn open_session(options: &Options) -> Result<Session> {
    let warehouse = options.warehouse.clone().or_else(defaults::warehouse);
    let warehouse = warehouse
        .ok_or_else(|| plan_datafusion_err!("there is no home directory; name a warehouse"))?;
    let limit = options.memory_limit.as_deref().map(defaults::memory_limit).transpose();
    let limit = limit.map_err(|cause| DataFusionError::Plan(format!("memory_limit: {cause}")))?;
    let cache = defaults::table_cache(options.table_cache.clone(), !options.read_only);
    let session = Session::with_limit(&warehouse, limit, 1, cache.as_deref())?;
    Ok(session.for_client(Access { is_read_only: options.read_only, ..Access::default() }))
}

/// Substitutes literals for the parameters of a statement. Without any literal the text is kept,
/// since `PREPARE` has parameters of its own.
fn fill(sql: String, literals: &[String]) -> Result<String> {
    if literals.is_empty() {
        return Ok(sql);
    }
    let text = Placeholders::find(&sql)?;
    if text.count() != literals.len() {
        return plan_err!(
            "the statement takes {} parameter(s), found {}",
            text.count(),
            literals.len()
        );
    }
    text.substitute(|placeholder| Ok(literals[placeholder.parameter].clone()))
}
