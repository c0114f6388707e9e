//! Gives different columns different names.
//!
//! DataFusion names an aggregate after its argument, leaving out casts and parentheses, and then
//! refuses `sum(x)` beside `sum(x::DOUBLE)` as a duplicate name. It also refuses `SELECT 0, 0`.
//!
//! Upstream:
//! - <https://github.com/apache/datafusion/issues/18975>
//! - <https://github.com/apache/datafusion/issues/4478>

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::logical_expr::Expr;
use datafusion::sql::sqlparser::ast::{self, Ident, Select, SelectItem};
use mordell_udfs::kernel::{Kernel, call, called_by};
use serde::{Deserialize, Serialize};

use crate::engine::syntax::normalized;

/// A kernel that returns its argument, and so changes only how the planner sees the expression.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Identity {
    /// Carries the argument's full text, which makes its name distinct. The label is removed once
    /// the columns have their names.
    Label(String),
    /// Declares that the argument may be NULL.
    Nullable,
}

impl Kernel for Identity {
    fn returns(&self, types: &[DataType]) -> DataType {
        types[0].clone()
    }

    fn makes_nulls(&self) -> bool {
        *self == Self::Nullable
    }

    fn evaluate(&self, columns: &[ArrayRef], _: &ConfigOptions) -> Result<ArrayRef> {
        Ok(Arc::clone(&columns[0]))
    }
}

/// Labels the computed arguments and keys of an aggregate or window function.
pub(crate) fn name_arguments(expr: Expr) -> Result<Expr> {
    let label = |child: Expr| {
        Ok(match child {
            Expr::Column(_) | Expr::Literal(..) | Expr::Placeholder(_) => Transformed::no(child),
            _ => Transformed::yes(call(Identity::Label(child.to_string()), [child])),
        })
    };
    match &expr {
        // The argument of `grouping` must be a grouping expression as it stands.
        Expr::AggregateFunction(call) if call.func.name() == "grouping" => Ok(expr),
        Expr::AggregateFunction(_) | Expr::WindowFunction(_) => expr.map_children(label).data(),
        _ => Ok(expr),
    }
}

pub(super) fn remove_label(expr: Expr) -> Expr {
    match called_by(&expr) {
        Some((Identity::Label(_), [argument])) => argument.clone(),
        _ => expr,
    }
}

/// Appends `_` to the name of a column that has the same expression and name as an earlier one.
pub(super) fn rename_repeated_columns(select: &mut Select) {
    let mut seen = HashSet::new();
    for item in &mut select.projection {
        let (expr, name) = match &*item {
            SelectItem::ExprWithAlias { expr, alias } => (expr, alias),
            SelectItem::UnnamedExpr(expr @ ast::Expr::Identifier(name)) => (expr, name),
            SelectItem::UnnamedExpr(expr @ ast::Expr::CompoundIdentifier(parts)) => {
                (expr, &parts[parts.len() - 1])
            }
            _ => continue,
        };
        let expr = expr.clone();
        let original_name = normalized(name);
        let mut name = original_name.clone();
        while !seen.insert((expr.clone(), name.clone())) {
            name.push('_');
        }
        if name != original_name {
            *item = SelectItem::ExprWithAlias { expr, alias: Ident::with_quote('"', name) };
        }
    }
}

#[test]
fn datafusion_still_refuses_duplicate_names() {
    use super::stock;
    assert!(
        stock("SELECT sum(r) AS a, sum(r::DOUBLE) AS b FROM (VALUES (1)) v(r)")
            .contains("duplicate")
    );
    assert!(stock("SELECT 0, 0").contains("unique expression names"));
}
