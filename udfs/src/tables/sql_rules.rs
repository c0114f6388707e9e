//! The interface through which functions read their arguments by the engine's rules for SQL.

use std::fmt::Debug;

use datafusion::common::config::ConfigOptions;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::planner::RelationPlannerContext;
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan};
use datafusion::sql::sqlparser::ast;

/// The facts about a stored table that a plan reads.
#[derive(Debug, Clone)]
pub struct TableOrigin {
    /// The name of the table.
    pub name: String,
    /// The number of a commit after which the table had these rows, or `None` if it is temporary.
    pub version: Option<u64>,
    /// The SQL expression of the label that the model learned, if the rows are predictions.
    pub predicted_label: Option<String>,
}

/// The engine's rules for SQL, which keep numbers exact and guard against DataFusion's faults.
pub trait SqlRules: Debug + Send + Sync {
    /// Parses a SQL expression that was given as a string, such as a feature or a label.
    fn parse_expression(&self, sql: &str) -> Result<ast::Expr>;

    /// Returns an expression as the user wrote it, for a message.
    fn as_written(&self, expr: &ast::Expr) -> String;

    /// Returns the value of an expression, if it is constant.
    fn constant_value(&self, expr: Expr, options: &ConfigOptions) -> Result<Option<ScalarValue>>;

    /// Plans the term of a sum, which may read nothing but the columns of `schema`. The result has
    /// its final types, and can be evaluated outside any plan.
    fn plan_term(&self, sql: &str, schema: &DFSchema) -> Result<Expr>;

    /// Returns the facts about the table behind a scan, if it is a stored table.
    fn origin(&self, scan: &TableScan) -> Option<TableOrigin>;

    /// Plans the query that is the input of a table function.
    fn plan_query(
        &self,
        query: Box<ast::Query>,
        planner: &mut dyn RelationPlannerContext,
    ) -> Result<LogicalPlan>;
}
