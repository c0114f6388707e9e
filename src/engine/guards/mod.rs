//! Guards against the queries on which DataFusion 55 returns wrong rows, fails or ignores a clause.
//!
//! Each file has one guard, and a test that stock DataFusion still has the fault. When an upgrade
//! makes such a test fail, delete its file. `tests/sql/guards.slt` has the correct results.

mod clauses;
mod correlated;
mod distinct_from;
mod distinct_limit;
mod epoch_zone;
mod false_keys;
mod filter_barriers;
mod filter_pushdown;
mod float_type;
mod grouping_sets;
mod inner_sorts;
mod list_cast;
mod named_windows;
mod names;
mod nullability;
mod offset;
mod outer_joins;
mod percentile;
mod quantified;
mod random_filters;
mod random_with;
mod repeated_sort_keys;
mod row_comparisons;
mod running_extremes;
mod sample;
mod set_operations;
mod similar_to;
mod simplifier;
mod sliding_frames;
mod subqueries;
mod unproven_orders;
mod using;
mod volatile;

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::planner::RelationPlanner;
use datafusion::optimizer::analyzer::resolve_grouping_function::ResolveGroupingFunction;
use datafusion::optimizer::{AnalyzerRule, Optimizer, OptimizerRule};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::join_selection::JoinSelection;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::sql::sqlparser::ast;
use mordell_udfs::kernel::{KernelDecoder, decode};

pub(crate) use clauses::check_copy;
pub(crate) use distinct_from::parse_distinct_from;
pub(crate) use filter_pushdown::can_prune;
pub(crate) use list_cast::parse_list;
pub(crate) use names::name_arguments;
pub(crate) use percentile::replace_percentile;
pub(crate) use quantified::CompareAny;
pub(crate) use similar_to::SimilarToRegex;
pub(crate) use simplifier::fold_constants;
pub(crate) use sliding_frames::{rewrite_sliding_frame, sliding_aggregate};

/// The kernels that the guards put into plans, which a cluster must be able to decode.
pub(crate) const KERNELS: &[KernelDecoder] = &[
    decode::<list_cast::ParseList>,
    decode::<names::Identity>,
    decode::<percentile::Percentile>,
    decode::<quantified::CompareAny>,
    decode::<similar_to::SimilarToRegex>,
    decode::<volatile::Once>,
];

/// Turns off the faulty features that DataFusion has a setting for.
pub(crate) fn configure(options: &mut ConfigOptions) {
    distinct_limit::configure(options);
    filter_pushdown::configure(options);
    inner_sorts::configure(options);
    nullability::configure(options);
}

/// Applies the guards that look at the syntax of a whole statement.
pub(crate) fn rewrite_statement(statement: &mut ast::Statement) -> Result<()> {
    float_type::rewrite_statement(statement);
    clauses::check_statement(statement)
}

/// Applies the guards that must see a query before its parts are rewritten.
pub(crate) fn before_query(query: &mut ast::Query) -> Result<()> {
    clauses::check_query(query)?;
    named_windows::rewrite_query(query)
}

/// Applies the guards that must see a query after its parts have been rewritten.
pub(crate) fn after_query(query: &mut ast::Query) -> Result<()> {
    random_with::check_query(query)?;
    using::nest_selects(query)
}

/// Applies the guards for a SELECT, whose computed columns must already have names.
pub(crate) fn before_select(select: &mut ast::Select) -> Result<()> {
    clauses::rewrite_select(select)?;
    names::rename_repeated_columns(select);
    named_windows::rewrite_select(select)
}

/// Applies the guards for an item of a FROM clause, before its parts are rewritten.
pub(crate) fn before_table(factor: &mut ast::TableFactor) -> Result<()> {
    sample::rewrite(factor)?;
    clauses::check_table(factor)
}

/// Applies the guards for the syntax of an expression, whose operands must already be rewritten.
pub(crate) fn after_expression(expr: &mut ast::Expr) -> Result<()> {
    clauses::check_expression(expr)?;
    float_type::rewrite_expression(expr);
    row_comparisons::rewrite(expr)?;
    quantified::rewrite_syntax(expr)?;
    similar_to::rewrite(expr);
    Ok(())
}

/// Returns the planner for outer joins with `USING` or `NATURAL`.
pub(crate) fn relation_planner() -> Arc<dyn RelationPlanner> {
    Arc::new(using::Planner)
}

/// Rewrites one planned operator, once its operands have their final types.
pub(crate) fn rewrite_operator(mut expr: Expr, schema: &DFSchema) -> Result<Expr> {
    repeated_sort_keys::rewrite_call(&mut expr);
    quantified::coerce(&mut expr, schema)?;
    list_cast::rewrite(&mut expr, schema)?;
    let expr = epoch_zone::rewrite(expr, schema)?;
    Ok(names::remove_label(nullability::rewrite(expr)))
}

/// Returns the analyzer rules in order: the guards, with `settle_types` among them. That rule gives
/// every expression its final type.
pub(crate) fn analyzer_rules(
    settle_types: Arc<dyn AnalyzerRule + Send + Sync>,
) -> Vec<Arc<dyn AnalyzerRule + Send + Sync>> {
    vec![
        Arc::new(ResolveGroupingFunction::new()),
        Arc::new(set_operations::CountCopies),
        Arc::new(repeated_sort_keys::DropRepeatedKeys),
        settle_types,
        Arc::new(subqueries::Subqueries),
    ]
}

/// Returns DataFusion's logical optimizer rules, with the faulty ones removed, replaced or guarded.
pub(crate) fn logical_rules() -> Vec<Arc<dyn OptimizerRule + Send + Sync>> {
    let mut rules: Vec<Arc<dyn OptimizerRule + Send + Sync>> = Vec::new();
    for rule in Optimizer::new().rules {
        match rule.name() {
            simplifier::REPLACED_RULE => rules.push(Arc::new(simplifier::FoldConstants)),
            filter_barriers::WRAPPED_RULE => {
                let rule = Arc::new(filter_barriers::StopAtBarriers(rule));
                rules.push(Arc::new(random_filters::KeepRandomConditions(rule)));
            }
            name if subqueries::REPLACED_RULES.contains(&name) => {}
            name if false_keys::RULES_THAT_USE_KEYS.contains(&name) => {
                rules.extend([Arc::new(false_keys::DropFalseKeys) as _, rule]);
            }
            _ => rules.push(rule),
        }
    }
    rules
}

/// Returns DataFusion's physical optimizer rules, with the faulty ones removed or replaced.
///
/// The guards' own rules come after join selection, which needs to see the statistics of its
/// inputs.
pub(crate) fn physical_rules() -> Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>> {
    let mut rules: Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>> = Vec::new();
    for rule in PhysicalOptimizer::new().rules {
        let is_join_selection = rule.name() == JoinSelection::new().name();
        if rule.name() == unproven_orders::REPLACED_RULE {
            rules.push(Arc::new(unproven_orders::SortOrCheck));
        } else if !rule.name().starts_with(filter_pushdown::REMOVED_RULES) {
            rules.push(rule);
        }
        if is_join_selection {
            rules.push(Arc::new(inner_sorts::KeepSorts));
            rules.extend([
                outer_joins::rule(),
                grouping_sets::rule(),
                offset::rule(),
                running_extremes::rule(),
            ]);
        }
    }
    rules
}

/// Runs a script on stock DataFusion, and returns the rows of the last statement, or the error.
///
/// In the result, commas separate cells and semicolons separate rows. In the script, `FOLDER`
/// stands for an empty temporary folder.
#[cfg(test)]
fn stock(script: &str) -> String {
    use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
    use datafusion::prelude::{SessionConfig, SessionContext};

    let folder = tempfile::tempdir().unwrap();
    let script = script.replace("FOLDER", folder.path().to_str().unwrap());
    let run = async move {
        let config = SessionConfig::new().with_target_partitions(2);
        let session = SessionContext::new_with_config(config.with_round_robin_repartition(false));
        let mut batches = Vec::new();
        for sql in script.split(';') {
            batches = session.sql(sql).await?.collect().await?;
        }
        let options = FormatOptions::new().with_null("NULL");
        let rows = batches.iter().flat_map(|batch| {
            (0..batch.num_rows()).map(|row| {
                let cell =
                    |it| ArrayFormatter::try_new(it, &options).unwrap().value(row).to_string();
                batch.columns().iter().map(|it| cell(it.as_ref())).collect::<Vec<_>>().join(",")
            })
        });
        Ok::<_, datafusion::common::DataFusionError>(rows.collect::<Vec<_>>().join(";"))
    };
    let runtime = tokio::runtime::Runtime::new().unwrap();
    match runtime.block_on(runtime.spawn(run)) {
        Ok(result) => result.unwrap_or_else(|error| format!("error: {error}")),
        Err(panic) => format!("error: {panic}"),
    }
}
