//! An operator that hides the properties of its input, such as its order, where they would mislead
//! DataFusion's optimiser.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::{ExecutionPlan, replace_children_if_necessary};
use futures::StreamExt;

use super::{Batches, EncodedOperator, InputDistribution, Operator, OperatorExec, OperatorInput};

/// A test of whether to hide an input's properties from a node. Its arguments are the node, the
/// index of the input, and the input.
type IsHidden = fn(&dyn ExecutionPlan, usize, &Arc<dyn ExecutionPlan>) -> bool;

/// An operator that passes its rows on unchanged, and reports no property of them but this schema.
#[derive(Debug)]
pub struct HideProperties(pub(crate) SchemaRef);

impl HideProperties {
    /// Returns a rule that puts this operator above each input for which `is_hidden` is true.
    pub fn rule(
        name: &'static str,
        is_hidden: IsHidden,
    ) -> Arc<dyn PhysicalOptimizerRule + Send + Sync> {
        Arc::new(Rule { name, is_hidden })
    }

    /// Hides the properties of the inputs of each union, in a plan for a cluster.
    ///
    /// The casts that make a union's inputs agree on nullability are lost when the plan is sent.
    /// Without this operator each process would add its own casts, and their plans would differ.
    pub(super) fn below_unions(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
        insert(plan, |node, _, _| node.is::<UnionExec>())
    }
}

fn insert(plan: Arc<dyn ExecutionPlan>, is_hidden: IsHidden) -> Result<Arc<dyn ExecutionPlan>> {
    let rewrite = |node: Arc<dyn ExecutionPlan>| {
        let hide = |(place, input): (usize, Arc<dyn ExecutionPlan>)| {
            if !is_hidden(&*node, place, &input) {
                return input;
            }
            let schema = input.schema();
            OperatorExec::plan(Arc::new(HideProperties(Arc::clone(&schema))), input, schema)
        };
        let inputs = node.children().into_iter().cloned().enumerate().map(hide).collect();
        replace_children_if_necessary(node, inputs).map(Transformed::yes)
    };
    plan.transform_up(rewrite).data()
}

#[derive(Debug)]
struct Rule {
    name: &'static str,
    is_hidden: IsHidden,
}

impl PhysicalOptimizerRule for Rule {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        insert(plan, self.is_hidden)
    }

    fn name(&self) -> &str {
        self.name
    }

    fn schema_check(&self) -> bool {
        true
    }
}

impl fmt::Display for HideProperties {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} column(s)", self.0.fields().len())
    }
}

impl Operator for HideProperties {
    fn name(&self) -> &'static str {
        "HideProperties"
    }

    fn input_distribution(&self) -> InputDistribution<'_> {
        InputDistribution::PerPartition
    }

    fn encode(&self) -> Option<EncodedOperator> {
        Some(EncodedOperator::HideProperties)
    }

    fn run(self: Arc<Self>, run: OperatorInput) -> Batches {
        let relabel = move |batch: RecordBatch| {
            let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
            Ok(RecordBatch::try_new_with_options(
                Arc::clone(&self.0),
                batch.into_parts().1,
                &options,
            )?)
        };
        run.input.map(move |batch| relabel(batch?)).boxed()
    }
}
