//! Evaluates `ANY` and `ALL` of a list in SQL's three-valued logic.
//!
//! DataFusion returns false for `3 = ANY([1, NULL])`, which should be NULL.
//!
//! Upstream: <https://github.com/apache/datafusion/issues/19288>

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, make_comparator};
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::{DFSchema, Result, plan_datafusion_err, plan_err};
use datafusion::logical_expr::binary::comparison_coercion;
use datafusion::logical_expr::{Expr, ExprSchemable, Operator};
use datafusion::sql::sqlparser::ast::{self, BinaryOperator, UnaryOperator};
use mordell_udfs::kernel::{Kernel, call, kernel_of};
use mordell_udfs::numbers::comparisons::make_comparable;
use mordell_udfs::values::{element_type, list_of};
use serde::{Deserialize, Serialize};

use super::list_cast::ParseList;
use crate::engine::syntax::Marker;

/// A kernel that takes a value and a list, and tests whether a comparison holds for any element.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct CompareAny {
    /// Whether the comparison holds when the value is less than, equal to and greater than the
    /// element, in that order.
    accepts: [bool; 3],
    /// Whether the list is in ascending order with its NULLs first, so that it can be bisected.
    is_sorted: bool,
}

/// Replaces `ANY` or `ALL` of a list by a marker. `x op ALL(list)` becomes the negation of `ANY`
/// with the opposite comparison.
pub(super) fn rewrite_syntax(expr: &mut ast::Expr) -> Result<()> {
    let is_all = matches!(expr, ast::Expr::AllOp { .. });
    let (ast::Expr::AnyOp { left, compare_op, right, .. }
    | ast::Expr::AllOp { left, compare_op, right }) = expr
    else {
        return Ok(());
    };
    if matches!(**right, ast::Expr::Subquery(_)) {
        return Ok(());
    }
    let (op, opposite) = match compare_op {
        BinaryOperator::Eq => (Operator::Eq, Operator::NotEq),
        BinaryOperator::NotEq => (Operator::NotEq, Operator::Eq),
        BinaryOperator::Lt => (Operator::Lt, Operator::GtEq),
        BinaryOperator::LtEq => (Operator::LtEq, Operator::Gt),
        BinaryOperator::Gt => (Operator::Gt, Operator::LtEq),
        BinaryOperator::GtEq => (Operator::GtEq, Operator::Lt),
        other => return plan_err!("ANY and ALL need a comparison operator, found {other}"),
    };
    let any =
        Marker::Any(if is_all { opposite } else { op }).between(*left.clone(), *right.clone());
    *expr =
        if is_all { ast::Expr::UnaryOp { op: UnaryOperator::Not, expr: any.into() } } else { any };
    Ok(())
}

impl CompareAny {
    /// Returns the kernel for `value op ANY(list)`.
    pub fn new(op: Operator, is_sorted: bool) -> Self {
        use Operator::{Eq, Gt, GtEq, Lt, LtEq, NotEq};
        let accepts =
            [[Lt, LtEq, NotEq], [Eq, LtEq, GtEq], [Gt, GtEq, NotEq]].map(|it| it.contains(&op));
        Self { accepts, is_sorted }
    }

    /// Returns whether this is `= ANY` of a list that the user wrote, which means the same as `IN`.
    pub fn is_in_list(self) -> bool {
        self == Self::new(Operator::Eq, false)
    }

    fn accepts(self, order: Ordering) -> bool {
        self.accepts[(order as i8 + 1) as usize]
    }
}

/// Casts the value and the list elements of a `CompareAny` call to a common type.
pub(super) fn coerce(expr: &mut Expr, schema: &DFSchema) -> Result<()> {
    let Expr::ScalarFunction(function) = expr else { return Ok(()) };
    let (Some(any), [value, list]) =
        (kernel_of::<CompareAny>(&function.func), &mut function.args[..])
    else {
        return Ok(());
    };
    match list.get_type(schema)? {
        DataType::Null => *list = list.clone().cast_to(&list_of(DataType::Null), schema)?,
        text if text.is_string() => *list = call(ParseList { is_try: false }, [list.clone()]),
        _ => {}
    }
    make_comparable(&mut [value, list], any.accepts[0] == any.accepts[2], schema)?;
    let value_type = value.get_type(schema)?;
    let list_type = list.get_type(schema)?;
    let common =
        element_type(&list_type).and_then(|element| comparison_coercion(&value_type, element));
    let common = common.ok_or_else(|| {
        plan_datafusion_err!(
            "ANY and ALL cannot compare {value_type} with the elements of {list_type}"
        )
    })?;
    *value = value.clone().cast_to(&common, schema)?;
    *list = list.clone().cast_to(&list_of(common), schema)?;
    Ok(())
}

impl Kernel for CompareAny {
    fn returns(&self, _: &[DataType]) -> DataType {
        DataType::Boolean
    }

    fn makes_nulls(&self) -> bool {
        true
    }

    fn takes_scalar(&self, index: usize) -> bool {
        index == 1
    }

    fn evaluate(&self, columns: &[ArrayRef], _: &ConfigOptions) -> Result<ArrayRef> {
        let values = &columns[0];
        let lists = columns[1].as_list::<i32>();
        let compare = make_comparator(values, lists.values(), SortOptions::default())?;
        let [value_nulls, element_nulls] = [values, lists.values()].map(|it| it.logical_nulls());
        let is_null = |element| element_nulls.as_ref().is_some_and(|nulls| nulls.is_null(element));
        let answer = |row: usize| {
            let list = if lists.len() == 1 { 0 } else { row };
            let mut elements = lists.offsets()[list] as usize..lists.offsets()[list + 1] as usize;
            if lists.is_null(list) {
                // The subquery that makes a sorted list gives NULL for no rows.
                return self.is_sorted.then_some(false);
            } else if value_nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
                return elements.is_empty().then_some(false);
            }
            let holds = |element| !is_null(element) && self.accepts(compare(row, element));
            let (is_found, has_null) = if self.is_sorted {
                // If any element satisfies the comparison, then so does the least one, the greatest
                // one, or the first one that is not less than the value.
                let least = bisect(elements.clone(), is_null);
                let nearest = bisect(least..elements.end, |element| compare(row, element).is_gt());
                let candidates = [least, nearest, elements.end.saturating_sub(1)];
                (
                    candidates.into_iter().any(|it| elements.contains(&it) && holds(it)),
                    least > elements.start,
                )
            } else {
                (elements.clone().any(holds), elements.any(is_null))
            };
            (is_found || !has_null).then_some(is_found)
        };
        Ok(Arc::new(BooleanArray::from_iter((0..values.len()).map(answer))))
    }
}

/// Returns the first index in a range at which `is_before` is false, or the end of the range.
fn bisect(mut range: std::ops::Range<usize>, is_before: impl Fn(usize) -> bool) -> usize {
    while !range.is_empty() {
        let middle = range.start.midpoint(range.end);
        range = if is_before(middle) { middle + 1..range.end } else { range.start..middle };
    }
    range.start
}

#[test]
fn datafusion_still_ignores_a_null_element() {
    assert_eq!(super::stock("SELECT x = ANY(l) FROM (VALUES (3, [1, NULL])) v(x, l)"), "false");
}
