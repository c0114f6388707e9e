//! Sets up DataFusion's planner with mordell's functions, the rules for exact numbers, and the
//! guards.

use std::sync::{Arc, LazyLock};

use datafusion::common::config::ConfigOptions;
use datafusion::common::{DFSchema, Result, ScalarValue, plan_err};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::planner::RelationPlannerContext;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan};
use datafusion::sql::sqlparser::ast::{self, ExprWithAlias, TableFactor};
use mordell_udfs::{SqlRules, TableOrigin, impure_call, table_function_planner};

use crate::engine::marker_planner::MarkerPlanner;
use crate::engine::settle_types::{SettleTypes, constant_value, settle};
use crate::engine::stored_table::StoredTable;
use crate::engine::type_names::ExactTypePlanner;
use crate::engine::{guards, rewrite, settings, syntax};

/// Adds mordell's functions, planners and rules to a session that has DataFusion's default
/// features.
pub(crate) fn install(builder: SessionStateBuilder) -> SessionStateBuilder {
    let mut builder = mordell_udfs::install(builder);
    builder.expr_planners().get_or_insert_default().insert(0, Arc::new(MarkerPlanner));
    builder
        .with_relation_planners(vec![table_function_planner(&Rules), guards::relation_planner()])
        .with_type_planner(Arc::new(ExactTypePlanner))
        .with_analyzer_rules(guards::analyzer_rules(Arc::new(SettleTypes)))
        .with_optimizer_rules(guards::logical_rules())
        .with_physical_optimizer_rules(guards::physical_rules())
}

/// The rules that give the arguments of a function the same meaning as any other SQL.
#[derive(Debug)]
pub(super) struct Rules;

impl SqlRules for Rules {
    fn parse_expression(&self, sql: &str) -> Result<ast::Expr> {
        rewrite::expression(sql)
    }

    fn as_written(&self, expr: &ast::Expr) -> String {
        syntax::as_written(expr)
    }

    fn constant_value(&self, expr: Expr, options: &ConfigOptions) -> Result<Option<ScalarValue>> {
        constant_value(expr, options)
    }

    fn plan_term(&self, sql: &str, schema: &DFSchema) -> Result<Expr> {
        // A term depends on no table and no setting, so one session serves every statement.
        static SESSION: LazyLock<SessionState> = LazyLock::new(|| {
            let builder = SessionStateBuilder::new().with_config(settings::defaults());
            install(builder.with_default_features()).build()
        });
        let syntax = ExprWithAlias { expr: rewrite::term(sql)?, alias: None };
        let expr = SESSION.create_logical_expr_from_sql_expr(syntax, schema)?;
        if let Some(name) = impure_call(&expr)? {
            return plan_err!(
                "a term cannot use {name}, because its value must follow from p, ap, is_bad, bound \
                 and conductor alone"
            );
        }
        let context = SimplifyContext::builder().with_schema(Arc::new(schema.clone())).build();
        Ok(guards::fold_constants(settle(expr, schema)?, &context)?.data)
    }

    fn origin(&self, scan: &TableScan) -> Option<TableOrigin> {
        StoredTable::origin(scan)
    }

    fn plan_query(
        &self,
        mut subquery: Box<ast::Query>,
        planner: &mut dyn RelationPlannerContext,
    ) -> Result<LogicalPlan> {
        let is_hidden = rewrite::hide_in_query(&mut subquery);
        let plan = planner.plan(TableFactor::Derived {
            lateral: false,
            subquery,
            alias: None,
            sample: None,
        })?;
        if is_hidden { rewrite::restore_whole_rows(plan) } else { Ok(plan) }
    }
}
