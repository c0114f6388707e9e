//! Handing parts of a plan to a cluster: the largest that it can run. The rest stays in this process.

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
use super::{Batches, ClusterSize, Operator, OperatorNode, Run};
use crate::Context;

/// A cluster, as one statement finds it.
#[async_trait]
pub trait Cluster: Send + Sync {
    /// Its size.
    fn cluster_size(&self) -> ClusterSize;

    /// What it would run for an optimised plan, if it can run all of that.
    async fn plan(&self, plan: &LogicalPlan) -> Option<Arc<dyn ExecutionPlan>>;

    /// The rows of a job, one partition after another. At its end, `metrics` has what each stage did.
    fn run(
        &self,
        job: Arc<dyn ExecutionPlan>,
        context: &Context,
        metrics: Arc<OnceLock<String>>,
    ) -> BoxStream<'static, Result<RecordBatch>>;
}

pub(super) async fn split(plan: LogicalPlan, cluster: &Arc<dyn Cluster>) -> Result<LogicalPlan> {
    // Each step of a recursion would be a job of its own.
    if matches!(plan, LogicalPlan::RecursiveQuery(_)) {
        return Ok(plan);
    } else if let Some(job) = job(&plan, &**cluster).await? {
        let remote = Remote { job, cluster: Arc::clone(cluster), metrics: Arc::default() };
        let schema = DFSchema::clone(plan.schema());
        return Ok(OperatorNode::plan(remote, LogicalPlanBuilder::empty(false).build()?, schema));
    }
    let (mut below, mut done) = (Vec::new(), Vec::new());
    plan.apply_subqueries(|subquery| {
        below.push(subquery.clone());
        Ok(TreeNodeRecursion::Continue)
    })?;
    for part in below.into_iter().chain(plan.inputs().into_iter().cloned()) {
        done.push(Box::pin(split(part, cluster)).await?);
    }
    let mut done = done.into_iter();
    let mut next = |part| Ok(Transformed::yes(done.next().unwrap_or(part)));
    plan.map_subqueries(&mut next).data()?.map_children(next).data()
}

/// The job for a whole plan, unless that is no query, has nothing to share, or cannot leave.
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

/// The job's plan, and once it has run, its stages and their metrics.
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

    fn run(self: Arc<Self>, Run { context, .. }: Run) -> Batches {
        self.cluster.run(Arc::clone(&self.job), &context, Arc::clone(&self.metrics))
    }
}
