//! Hiding from DataFusion what it knows of some rows, in the two places where that misleads it.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{JoinType, Result};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::join_selection::JoinSelection;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::{
    ExecutionPlan, ExecutionPlanProperties, replace_children_if_necessary,
};
use futures::StreamExt;

use super::{Batches, Intake, Operator, OperatorExec, Run, Wire};

/// DataFusion's rules, with ours after the one that needs the inputs' statistics.
pub(crate) fn physical_rules() -> Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>> {
    let mut rules = PhysicalOptimizer::new().rules;
    let selection = rules.iter().position(|rule| rule.name() == JoinSelection::new().name());
    rules.insert(selection.map_or(0, |place| place + 1), Arc::new(OuterJoins));
    rules
}

/// DataFusion 55 takes a column that is constant in a join's input to be constant in its output, even
/// where the join pads it with NULLs. It then leaves that column out of a sort, or groups by it wrongly.
#[derive(Debug)]
struct OuterJoins;

impl PhysicalOptimizerRule for OuterJoins {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let hide = |node: Arc<dyn ExecutionPlan>| {
            let padded = match join_type(&*node) {
                Some(JoinType::Left) => [false, true],
                Some(JoinType::Right) => [true, false],
                Some(JoinType::Full) => [true, true],
                _ => return Ok(Transformed::no(node)),
            };
            veil_inputs(node, |i, input| {
                padded[i] && !input.equivalence_properties().constants().is_empty()
            })
        };
        plan.transform_up(hide).data()
    }

    fn name(&self) -> &str {
        "outer_joins"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

fn join_type(node: &dyn ExecutionPlan) -> Option<JoinType> {
    let hashed = node.downcast_ref::<HashJoinExec>().map(|join| *join.join_type());
    let merged = node.downcast_ref::<SortMergeJoinExec>().map(SortMergeJoinExec::join_type);
    hashed.or(merged).or(node.downcast_ref::<NestedLoopJoinExec>().map(|join| *join.join_type()))
}

/// For a cluster. The casts by which a union's inputs agree on NULLs are lost on the way, so each
/// process would add its own, and their plans would differ.
pub(super) fn unions(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let hide = |node: Arc<dyn ExecutionPlan>| match node.is::<UnionExec>() {
        true => veil_inputs(node, |_, _| true),
        false => Ok(Transformed::no(node)),
    };
    plan.transform_up(hide).data()
}

fn veil_inputs(
    node: Arc<dyn ExecutionPlan>,
    is_hidden: impl Fn(usize, &Arc<dyn ExecutionPlan>) -> bool,
) -> Result<Transformed<Arc<dyn ExecutionPlan>>> {
    let veil = |(i, input): (usize, Arc<dyn ExecutionPlan>)| match (
        is_hidden(i, &input),
        input.schema(),
    ) {
        (true, schema) => OperatorExec::plan(Arc::new(Veil(Arc::clone(&schema))), input, schema),
        (false, _) => input,
    };
    let inputs = node.children().into_iter().cloned().enumerate().map(veil).collect();
    replace_children_if_necessary(node, inputs).map(Transformed::yes)
}

/// Passes rows on, and tells nothing of them but this schema.
#[derive(Debug)]
pub(super) struct Veil(pub SchemaRef);

impl fmt::Display for Veil {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} column(s)", self.0.fields().len())
    }
}

impl Operator for Veil {
    fn name(&self) -> &'static str {
        "Veil"
    }

    fn intake(&self) -> Intake<'_> {
        Intake::Each
    }

    fn wire(&self) -> Option<Wire> {
        Some(Wire::Veil)
    }

    fn run(self: Arc<Self>, run: Run) -> Batches {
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
