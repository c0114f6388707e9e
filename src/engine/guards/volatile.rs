//! Evaluates a random operand only once.
//!
//! DataFusion copies the operand of BETWEEN and the arguments of `coalesce`, and each copy draws
//! its own number. So `random() BETWEEN 0.4 AND 0.5` holds for three rows in ten instead of one.
//!
//! Upstream:
//! - <https://github.com/apache/datafusion/issues/25457>
//! - <https://github.com/apache/datafusion/issues/25477>

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::compute::kernels::cmp::{gt_eq, lt_eq};
use datafusion::arrow::compute::kernels::zip::zip;
use datafusion::arrow::compute::{and_kleene, is_not_null};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Between, Expr};
use mordell_udfs::kernel::{Kernel, call};
use mordell_udfs::plan::is_random;
use serde::{Deserialize, Serialize};

/// An operator that evaluates each of its operands once.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Once {
    Between,
    Coalesce,
}

pub(super) fn has_random(expr: &Expr) -> bool {
    expr.exists(|part| Ok(is_random(part))).unwrap_or(true)
}

/// The most nodes that a copied operand may have. Nested copies would otherwise grow exponentially.
const MAX_COPIED_NODES: usize = 200;

/// Counts the nodes of an expression: its columns, literals, operators and calls.
pub(super) fn count_nodes(expr: &Expr) -> usize {
    let mut count = 0;
    let visit = |_: &Expr| {
        count += 1;
        Ok(TreeNodeRecursion::Continue)
    };
    expr.apply(visit).ok();
    count
}

fn must_not_be_copied(expr: &Expr) -> bool {
    has_random(expr) || count_nodes(expr) > MAX_COPIED_NODES
}

/// Returns an equivalent call of `Once`, if DataFusion would copy a random or large operand of this
/// expression.
pub(super) fn evaluate_once(expr: &Expr) -> Option<Expr> {
    match expr {
        Expr::Between(Between { expr, negated, low, high }) if must_not_be_copied(expr) => {
            let between = call(Once::Between, [expr, low, high].map(|it| Expr::clone(it)));
            Some(if *negated { !between } else { between })
        }
        Expr::ScalarFunction(function)
            if matches!(function.name(), "coalesce" | "nvl")
                && function.args.iter().rev().skip(1).any(must_not_be_copied) =>
        {
            Some(call(Once::Coalesce, function.args.clone()))
        }
        _ => None,
    }
}

impl Kernel for Once {
    fn returns(&self, types: &[DataType]) -> DataType {
        match self {
            Self::Between => DataType::Boolean,
            Self::Coalesce => types[0].clone(),
        }
    }

    fn evaluate(&self, columns: &[ArrayRef], _: &ConfigOptions) -> Result<ArrayRef> {
        if let (Self::Between, [value, low, high]) = (self, columns) {
            return Ok(Arc::new(and_kleene(&gt_eq(value, low)?, &lt_eq(value, high)?)?));
        }
        let first = Arc::clone(&columns[0]);
        columns[1..]
            .iter()
            .try_fold(first, |so_far, next| Ok(zip(&is_not_null(&so_far)?, &so_far, next)?))
    }
}

#[test]
fn datafusion_still_draws_twice() {
    let sql = "SELECT count(*) > 2000 FROM range(10000) WHERE random() BETWEEN 0.4 AND 0.5";
    assert_eq!(super::stock(sql), "true");
}
