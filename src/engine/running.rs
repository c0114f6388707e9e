//! Runs a plan, in this process or on the session's cluster, and streams or stores its rows.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::{DataFusionError, Result, ScalarValue, plan_err};
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::execute_stream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::sql::sqlparser::ast;
use futures::TryStreamExt;
use futures::future::BoxFuture;
use mordell_catalog::{DataFile, Reads, TableWriter};
use mordell_udfs::{Access, Cluster, Context, external, store_on_cluster};

use crate::engine::cluster::connector;
use crate::engine::error::{ErrorKind, kind_of};
use crate::engine::scope::Scope;
use crate::engine::stored_table::StoredTable;
use crate::engine::syntax;

impl Scope {
    /// Optimises and starts a plan, and returns the stream of its rows.
    pub async fn run(&self, plan: &LogicalPlan) -> Result<SendableRecordBatchStream> {
        self.optimize(plan).await?.start().await
    }

    /// Writes a plan's rows as files for the table `name` in the warehouse of `home`. The files stay
    /// invisible until a commit adds them. `schema` derives the schema of the table from that of
    /// the rows.
    pub async fn store(
        &self,
        home: &Context,
        plan: &LogicalPlan,
        name: &str,
        schema: impl Fn(&Schema) -> Result<SchemaRef>,
    ) -> Result<Vec<DataFile>> {
        let optimized = self.optimize(plan).await?;
        // Executors cannot write temporary tables.
        if Arc::ptr_eq(&home.warehouse, &self.context.warehouse) {
            let context = &optimized.files_in_use.context;
            match store_on_cluster(&optimized.plan, name, &schema, context).await {
                Ok(Some(files)) => return Ok(files),
                Ok(None) => {}
                Err(error) => return Err(optimized.files_in_use.explain(error).await),
            }
        }
        let mut rows = optimized.start().await?;
        let mut writer = TableWriter::new(&home.lease, name, schema(&rows.schema())?);
        while let Some(batch) = rows.try_next().await? {
            writer.write(&batch).await.map_err(external)?;
        }
        writer.finish().await.map_err(external)
    }

    /// Computes the value of an expression that reads no column, such as a parameter of `EXECUTE`,
    /// and returns it with the objects that its subqueries read.
    ///
    /// The expression cannot write, because it is also computed when a statement is only planned.
    pub fn value_of(&self, expr: ast::Expr) -> BoxFuture<'_, Result<(ScalarValue, Reads)>> {
        // The future is boxed, because planning a table's earlier version calls this in turn.
        Box::pin(async move {
            let mut context = self.context.clone();
            context.access =
                Arc::new(Access { is_read_only: true, ..Access::clone(&context.access) });
            let scope = Self::with_temporary(self.state.clone(), context, self.temporary.clone())?;
            let query = syntax::select(vec![ast::SelectItem::UnnamedExpr(expr)], Vec::new(), None)?;
            let (plan, reads) = scope.plan(syntax::statement(query)).await?;
            let batches: Vec<_> = scope.run(&plan).await?.try_collect().await?;
            let mut rows =
                batches.iter().flat_map(|it| (0..it.num_rows()).map(move |row| (it, row)));
            match (rows.next(), rows.next()) {
                (Some((batch, row)), None) => {
                    Ok((ScalarValue::try_from_array(batch.column(0), row)?, reads))
                }
                _ => plan_err!(
                    "the expression {} must have one value",
                    plan.schema().field(0).name()
                ),
            }
        })
    }

    /// Connects to the session's cluster, if it has one.
    pub async fn cluster(&self) -> Result<Option<Arc<dyn Cluster>>> {
        match connector(&self.state) {
            Some(cluster) => cluster.connect(&self.state).await.map(Some),
            None => Ok(None),
        }
    }

    async fn optimize(&self, plan: &LogicalPlan) -> Result<OptimizedPlan> {
        let mut state = self.state.clone();
        let mut context = self.context.clone();
        context.cluster = self.cluster().await?;
        context.planner = Some(Arc::new(state.clone()));
        let optimized = match connector(&state) {
            Some(cluster) => cluster.optimize(&state, plan)?,
            None => state.optimize(plan)?,
        };
        context.clone().attach_to(&mut state);
        Ok(OptimizedPlan {
            state,
            plan: optimized,
            files_in_use: FilesInUse {
                context,
                _temporary: self.temporary.clone(),
                files: StoredTable::read_by(plan)?,
            },
        })
    }
}

/// An optimised plan, and the session that is to run it.
struct OptimizedPlan {
    state: SessionState,
    plan: LogicalPlan,
    files_in_use: FilesInUse,
}

/// The files that a plan reads, and the context whose lease keeps them from being deleted. The
/// plan's stream owns this value, because the stream outlives its scope.
struct FilesInUse {
    context: Context,
    /// The context whose lease keeps the files of temporary tables.
    _temporary: Option<Context>,
    files: Vec<DataFile>,
}

impl OptimizedPlan {
    async fn start(self) -> Result<SendableRecordBatchStream> {
        let Self { state, plan, files_in_use } = self;
        let plan = state.query_planner().create_physical_plan(&plan, &state).await?;
        let rows = execute_stream(plan, state.task_ctx())?;
        let files_in_use = Arc::new(files_in_use);
        let explain = move |error| {
            let files_in_use = Arc::clone(&files_in_use);
            async move { Err(files_in_use.explain(error).await) }
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(rows.schema(), rows.or_else(explain))))
    }
}

impl FilesInUse {
    /// Replaces a storage error with one that names the damaged file, if it can find one.
    /// DataFusion does not say which file it failed on.
    async fn explain(&self, error: DataFusionError) -> DataFusionError {
        if kind_of(&error) != ErrorKind::Storage {
            return error;
        }
        self.context.warehouse.verify_files(&self.files).await.err().map_or(error, external)
    }
}
