//! Hands the largest parts of a plan that a cluster can run to that cluster. The rest of the plan
//! stays in this process.

use std::fmt;
use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::catalog::MemTable;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use datafusion::physical_plan::{ExecutionPlan, displayable};
use futures::stream::BoxStream;

use super::placement::is_costly;
use super::{Batches, ClusterSize, Operator, OperatorInput, OperatorNode};
use crate::Context;

/// A cluster, as one statement sees it.
#[async_trait]
pub trait Cluster: Send + Sync {
    /// Returns the size of the cluster.
    fn cluster_size(&self) -> ClusterSize;

    /// Returns the physical plan that the cluster would run for an optimised plan, or `None` if it
    /// cannot run all of that plan.
    async fn plan(&self, plan: &LogicalPlan) -> Option<Arc<dyn ExecutionPlan>>;

    /// Runs a job, and returns its rows one partition after another. When the job ends, `metrics`
    /// is set to a description of what each stage did.
    fn run(
        &self,
        job: Arc<dyn ExecutionPlan>,
        context: &Context,
        metrics: Arc<OnceLock<String>>,
    ) -> BoxStream<'static, Result<RecordBatch>>;
}

/// Replaces each largest part of a plan that the cluster can run by a [`Remote`] operator.
pub(super) async fn split(plan: LogicalPlan, cluster: &Arc<dyn Cluster>) -> Result<LogicalPlan> {
    // A recursive query stays in this process, since each of its steps would be a job of its own.
    if matches!(plan, LogicalPlan::RecursiveQuery(_)) {
        return Ok(plan);
    } else if let Some(job) = job(&plan, &**cluster).await? {
        let remote = Remote { job, cluster: Arc::clone(cluster), metrics: Arc::default() };
        let schema = DFSchema::clone(plan.schema());
        return Ok(OperatorNode::plan(remote, LogicalPlanBuilder::empty(false).build()?, schema));
    }
    let mut subqueries = Vec::new();
    let mut done = Vec::new();
    plan.apply_subqueries(|subquery| {
        subqueries.push(subquery.clone());
        Ok(TreeNodeRecursion::Continue)
    })?;
    for part in subqueries.into_iter().chain(plan.inputs().into_iter().cloned()) {
        done.push(Box::pin(split(part, cluster)).await?);
    }
    let mut done = done.into_iter();
    let mut next = |part| Ok(Transformed::yes(done.next().unwrap_or(part)));
    plan.map_subqueries(&mut next).data()?.map_children(next).data()
}

/// Returns the cluster's job for a whole plan. It returns `None` if the plan is not a query, has no
/// work worth distributing, or cannot run on the cluster.
pub(super) async fn job(
    plan: &LogicalPlan,
    cluster: &dyn Cluster,
) -> Result<Option<Arc<dyn ExecutionPlan>>> {
    use LogicalPlan::*;
    let has_costly_call = |expr: &Expr| expr.exists(|it| Ok(is_costly(it))).unwrap_or(false);
    let has_work = |node: &LogicalPlan| match node {
        TableScan(scan) => Ok(!source_as_provider(&scan.source)?.is::<MemTable>()),
        _ => Ok(node.expressions().iter().any(has_costly_call)),
    };
    if matches!(plan, Explain(_) | Analyze(_) | Copy(_) | Subquery(_)) || !plan.exists(has_work)? {
        return Ok(None);
    }
    Ok(cluster.plan(plan).await)
}

/// An operator that runs a job on a cluster and returns its rows.
struct Remote {
    job: Arc<dyn ExecutionPlan>,
    cluster: Arc<dyn Cluster>,
    metrics: Arc<OnceLock<String>>,
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Remote").field("job", &self.job).finish_non_exhaustive()
    }
}

/// Shows the job's plan or, once the job has run, its stages and their metrics.
impl fmt::Display for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plan = || displayable(&*self.job).indent(false).to_string();
        write!(f, "{} slot(s)", self.cluster.cluster_size().slots)?;
        let text = self.metrics.get().cloned().unwrap_or_else(plan);
        text.lines().try_for_each(|line| write!(f, "\n  | {line}"))?;
        f.write_str("\n  end of the cluster's part")
    }
}

impl Operator for Remote {
    fn name(&self) -> &'static str {
        "Cluster"
    }

    fn run(self: Arc<Self>, OperatorInput { context, .. }: OperatorInput) -> Batches {
        self.cluster.run(Arc::clone(&self.job), &context, Arc::clone(&self.metrics))
    }
}
