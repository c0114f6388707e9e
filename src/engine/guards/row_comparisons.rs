//! Expands a comparison of rows, such as `(a, b) < (c, d)`, into comparisons of their values.
//!
//! DataFusion compares rows as structs, in which NULL equals NULL and is less than any value.
//!
//! Upstream: <https://github.com/apache/datafusion/pull/21054>

use datafusion::common::{Result, plan_err};
use datafusion::sql::sqlparser::ast::{BinaryOperator, Expr, UnaryOperator};

pub(super) fn rewrite(expr: &mut Expr) -> Result<()> {
    use BinaryOperator::{Eq, Gt, GtEq, Lt, LtEq, NotEq, Or};
    match expr {
        Expr::BinaryOp { left, op: op @ (Eq | NotEq | Lt | LtEq | Gt | GtEq), right } => {
            if let (Expr::Tuple(left), Expr::Tuple(right)) = (&**left, &**right) {
                *expr = compare(left, op, right)?;
            }
        }
        Expr::InList { expr: row, list, negated } => {
            let Expr::Tuple(row) = &**row else { return Ok(()) };
            let equal = |other: &Expr| match other {
                Expr::Tuple(other) => compare(row, &Eq, other),
                other => plan_err!("a row can be compared only with rows, found {other}"),
            };
            let any = balanced(list.iter().map(equal).collect::<Result<_>>()?, &Or);
            *expr = if *negated {
                Expr::UnaryOp { op: UnaryOperator::Not, expr: any.into() }
            } else {
                any
            };
        }
        _ => {}
    }
    Ok(())
}

/// Returns the lexicographic comparison of two rows, written with AND and OR.
fn compare(left: &[Expr], op: &BinaryOperator, right: &[Expr]) -> Result<Expr> {
    use BinaryOperator::{And, Eq, Gt, Lt, LtEq, NotEq, Or};
    let ([a, left @ ..], [b, right @ ..]) = (left, right) else {
        return plan_err!("rows that are compared must have the same number of values");
    };
    let first = |op: &BinaryOperator| {
        let mut comparison = binary(a.clone(), op, b.clone());
        rewrite(&mut comparison).map(|()| comparison)
    };
    if left.is_empty() && right.is_empty() {
        return first(op);
    }
    let rest = compare(left, op, right)?;
    Ok(match op {
        Eq => binary(first(op)?, &And, rest),
        NotEq => binary(first(op)?, &Or, rest),
        _ => {
            let strict = if matches!(op, Lt | LtEq) { &Lt } else { &Gt };
            binary(first(strict)?, &Or, binary(first(&Eq)?, &And, rest))
        }
    })
}

fn binary(left: Expr, op: &BinaryOperator, right: Expr) -> Expr {
    Expr::BinaryOp { left: left.into(), op: op.clone(), right: right.into() }
}

/// Joins terms with `op` in a balanced tree, so that a long list does not nest deeply. An empty
/// list gives false.
fn balanced(mut terms: Vec<Expr>, op: &BinaryOperator) -> Expr {
    if terms.len() <= 1 {
        return terms
            .pop()
            .unwrap_or(Expr::value(datafusion::sql::sqlparser::ast::Value::Boolean(false)));
    }
    let right = terms.split_off(terms.len() / 2);
    binary(balanced(terms, op), op, balanced(right, op))
}

#[test]
fn datafusion_still_compares_nulls() {
    assert_eq!(super::stock("SELECT (1, NULL) <> (1, 2)"), "true");
}
