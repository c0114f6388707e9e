//! The logical and physical plan nodes that all our operators share.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::tree_node::{Transformed, TreeNodeRecursion};
use datafusion::common::{DFSchema, DFSchemaRef, Result};
use datafusion::execution::memory_pool::MemoryPool;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{
    Expr, Extension, LogicalPlan, UserDefinedLogicalNode, UserDefinedLogicalNodeCore,
};
use datafusion::physical_expr::{Distribution, EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties,
    InputDistributionRequirements, Partitioning, PlanProperties,
};
use datafusion::physical_planner::{ExtensionPlanner, PhysicalPlanner};
use futures::stream::BoxStream;

use super::EncodedOperator;
use super::cluster_size::{ClusterSize, PendingRepartition};
use crate::{Context, Dependency};

pub(crate) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// An operator that turns one stream of rows into another. It does its own parallel work, so
/// DataFusion need not partition its input.
pub(crate) trait Operator: fmt::Debug + fmt::Display + Send + Sync {
    fn name(&self) -> &'static str;

    /// Returns whether the output is the input's rows in their order, with any new columns last.
    fn extends_rows(&self) -> bool {
        false
    }

    fn input_distribution(&self) -> InputDistribution<'_> {
        InputDistribution::SinglePartition
    }

    /// Returns what the operator reads besides its input.
    fn reads(&self) -> &'static [Dependency] {
        &[]
    }

    /// Returns the operator that takes this one's place on a cluster, if the work can be divided by
    /// the first column of the input.
    fn distributed(&self) -> Option<Arc<dyn Operator>> {
        None
    }

    /// Returns the form in which the operator is sent to another process. An operator that returns
    /// `None` runs only in the client.
    fn encode(&self) -> Option<EncodedOperator> {
        None
    }

    /// Returns the stream of output rows. No work starts until the stream is read.
    fn run(self: Arc<Self>, run: OperatorInput) -> Batches;
}

/// The way in which an operator receives the partitions of its input.
pub(crate) enum InputDistribution<'a> {
    /// The operator receives all the rows in one stream.
    SinglePartition,
    /// The operator runs once on each partition.
    PerPartition,
    /// The operator stands for a shuffle, so its output has other partitions than its input.
    Repartitioned(&'a PendingRepartition),
}

/// The input and the resources of an operator that runs on one partition.
pub(crate) struct OperatorInput {
    pub input: SendableRecordBatchStream,
    pub context: Context,
    pub metrics: ExecutionPlanMetricsSet,
    pub partition: usize,
    /// The pool in which the operator reserves memory, which counts against `--memory-limit`.
    pub pool: Arc<dyn MemoryPool>,
}

/// Returns the stream of an operator that produces all its rows in one batch at the end.
pub(crate) fn one_batch(
    work: impl Future<Output = Result<RecordBatch>> + Send + 'static,
) -> Batches {
    Box::pin(futures::stream::once(work))
}

/// The logical plan node of an [`Operator`].
#[derive(Debug, Clone)]
pub(crate) struct OperatorNode {
    pub operator: Arc<dyn Operator>,
    input: LogicalPlan,
    schema: DFSchemaRef,
}

impl OperatorNode {
    pub fn plan(
        operator: impl Operator + 'static,
        input: LogicalPlan,
        schema: DFSchema,
    ) -> LogicalPlan {
        let node = Self { operator: Arc::new(operator), input, schema: Arc::new(schema) };
        LogicalPlan::Extension(Extension { node: Arc::new(node) })
    }

    /// Returns the node at the top of a plan, if it is one of ours.
    pub fn of(plan: &LogicalPlan) -> Option<&Self> {
        let LogicalPlan::Extension(Extension { node }) = plan else { return None };
        node.as_any().downcast_ref()
    }

    /// Replaces each operator of a plan by its [`Operator::distributed`] form, if it has one.
    pub(super) fn distribute(plan: LogicalPlan, cluster_size: ClusterSize) -> Result<LogicalPlan> {
        let rewrite = |node: LogicalPlan| {
            let Some((ours, operator)) =
                Self::of(&node).and_then(|it| Some((it, it.operator.distributed()?)))
            else {
                return Ok(Transformed::no(node));
            };
            let mut input = ours.input.clone();
            if let Some(partitions) = cluster_size.partitions(&input) {
                let schema = DFSchema::clone(input.schema());
                input = Self::plan(PendingRepartition { keys: vec![0], partitions }, input, schema);
            }
            let node = Arc::new(Self { operator, input, schema: Arc::clone(&ours.schema) });
            Ok(Transformed::yes(LogicalPlan::Extension(Extension { node })))
        };
        Ok(plan.transform_up_with_subqueries(rewrite)?.data)
    }

    /// Returns the key by which nodes are compared. It uses the operator's address, because two
    /// calls are separate work even if they have the same options.
    fn key(&self) -> (*const (), &LogicalPlan) {
        (Arc::as_ptr(&self.operator).cast(), &self.input)
    }
}

impl PartialEq for OperatorNode {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl Eq for OperatorNode {}

impl PartialOrd for OperatorNode {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        self.key().partial_cmp(&other.key())
    }
}

impl Hash for OperatorNode {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key().hash(state);
    }
}

impl UserDefinedLogicalNodeCore for OperatorNode {
    fn name(&self) -> &str {
        self.operator.name()
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.input]
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        Vec::new()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: {}", self.operator.name(), self.operator)
    }

    fn with_exprs_and_inputs(&self, _: Vec<Expr>, mut inputs: Vec<LogicalPlan>) -> Result<Self> {
        Ok(Self { input: inputs.swap_remove(0), ..self.clone() })
    }
}

/// The planner that turns each [`OperatorNode`] into an [`OperatorExec`].
pub(super) struct Planner;

#[async_trait]
impl ExtensionPlanner for Planner {
    async fn plan_extension(
        &self,
        _: &dyn PhysicalPlanner,
        node: &dyn UserDefinedLogicalNode,
        _: &[&LogicalPlan],
        inputs: &[Arc<dyn ExecutionPlan>],
        _: &dyn Session,
        _: &PhysicalPlanningContext,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        let node = node.as_any().downcast_ref::<OperatorNode>();
        Ok(node.map(|node| {
            let operator = Arc::clone(&node.operator);
            let schema = Arc::clone(node.schema.inner());
            OperatorExec::plan(operator, Arc::clone(&inputs[0]), schema)
        }))
    }
}

/// The physical plan node of an [`Operator`].
#[derive(Debug)]
pub(crate) struct OperatorExec {
    pub operator: Arc<dyn Operator>,
    input: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl OperatorExec {
    pub fn plan(
        operator: Arc<dyn Operator>,
        input: Arc<dyn ExecutionPlan>,
        schema: SchemaRef,
    ) -> Arc<dyn ExecutionPlan> {
        let mut equivalences = EquivalenceProperties::new(schema);
        if operator.extends_rows() {
            let inherited = equivalences.clone().extend(input.equivalence_properties().clone());
            equivalences = inherited.unwrap_or(equivalences);
        }
        let partitions = Partitioning::UnknownPartitioning(match operator.input_distribution() {
            InputDistribution::SinglePartition => 1,
            InputDistribution::PerPartition => input.output_partitioning().partition_count(),
            InputDistribution::Repartitioned(repartition) => repartition.partitions,
        });
        let properties = PlanProperties::new(
            equivalences,
            partitions,
            input.pipeline_behavior(),
            input.boundedness(),
        );
        Arc::new(Self {
            operator,
            input,
            properties: Arc::new(properties),
            metrics: ExecutionPlanMetricsSet::new(),
        })
    }
}

impl DisplayAs for OperatorExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        match format {
            DisplayFormatType::TreeRender => write!(f, "{}", self.operator),
            _ => write!(f, "{}: {}", self.operator.name(), self.operator),
        }
    }
}

impl ExecutionPlan for OperatorExec {
    fn name(&self) -> &str {
        self.operator.name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        InputDistributionRequirements::new(vec![match self.operator.input_distribution() {
            InputDistribution::SinglePartition => Distribution::SinglePartition,
            InputDistribution::PerPartition | InputDistribution::Repartitioned(_) => {
                Distribution::UnspecifiedDistribution
            }
        }])
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        vec![self.operator.extends_rows()]
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Self::plan(Arc::clone(&self.operator), Arc::clone(&children[0]), self.schema()))
    }

    fn execute(
        &self,
        partition: usize,
        task: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let context = Context::of(task.session_config().options())?.clone();
        let pool = Arc::clone(task.memory_pool());
        let input = self.input.execute(partition, task)?;
        let run = OperatorInput { input, context, metrics: self.metrics.clone(), partition, pool };
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            Arc::clone(&self.operator).run(run),
        )))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}
