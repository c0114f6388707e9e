//! Infers the types of parameters such as `$1` from the expressions around them.

use std::collections::HashMap;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    Expr, ExprSchemable, LogicalPlan, Operator, ScalarUDF, TypeSignature,
};
use mordell_catalog::EXACT;
use mordell_udfs::Function;
use mordell_udfs::kernel::{is_kernel, kernel_of};
use mordell_udfs::numbers::{Checked, Exact};
use mordell_udfs::values::{element_type, list_of};

use crate::engine::guards::CompareAny;

/// Returns the type of each parameter of a plan, leaving out those whose type cannot be inferred.
pub(crate) fn parameter_types(plan: &LogicalPlan) -> Result<HashMap<String, DataType>> {
    let mut types = HashMap::new();
    plan.apply_with_subqueries(|node| {
        let schema = merge_schema(&node.inputs());
        let mut record = |name: &str, found: Option<DataType>| {
            found.filter(|it| !it.is_null()).map(|it| types.entry(name.to_owned()).or_insert(it));
        };
        node.apply_expressions(|expr| {
            if let (LogicalPlan::Limit(_), Expr::Placeholder(it)) = (node, expr) {
                record(&it.id, Some(DataType::Int64));
            } else if let (LogicalPlan::Filter(_), Expr::Placeholder(it)) = (node, expr) {
                record(&it.id, Some(DataType::Boolean));
            }
            expr.apply(|parent| {
                let mut operands = Vec::new();
                parent.apply_children(|operand| {
                    operands.push(operand);
                    Ok(TreeNodeRecursion::Continue)
                })?;
                for (index, operand) in operands.iter().enumerate() {
                    if let Expr::Placeholder(it) = operand {
                        let inferred = it.field.as_ref().map(|field| field.data_type().clone());
                        record(
                            &it.id,
                            operand_type(parent, &operands, index, &schema).or(inferred),
                        );
                    }
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    // A parameter inferred as exact may be any number, so it is reported as the widest DECIMAL.
    let widest = DataType::Decimal128(38, 0);
    Ok(types
        .into_iter()
        .map(|(name, it)| (name, if it == EXACT { widest.clone() } else { it }))
        .collect())
}

/// Returns the type that `parent` expects of its operand at `index`.
fn operand_type(
    parent: &Expr,
    operands: &[&Expr],
    index: usize,
    schema: &DFSchema,
) -> Option<DataType> {
    let types: Vec<DataType> =
        operands.iter().map(|it| it.get_type(schema).unwrap_or(DataType::Null)).collect();
    let others = types.iter().enumerate().filter(|&(other, it)| other != index && !it.is_null());
    let neighbour = others.map(|(_, it)| it.clone()).next();
    match parent {
        Expr::Cast(_) | Expr::TryCast(_) => parent.get_type(schema).ok(),
        Expr::Not(_) | Expr::IsTrue(_) | Expr::IsFalse(_) => Some(DataType::Boolean),
        Expr::Negative(_) => Some(EXACT),
        Expr::BinaryExpr(it) if it.op.is_numerical_operators() => {
            neighbour.filter(DataType::is_numeric).or(Some(EXACT))
        }
        Expr::BinaryExpr(it) if it.op == Operator::StringConcat => None,
        Expr::BinaryExpr(it) if it.op.is_logic_operator() => Some(DataType::Boolean),
        Expr::BinaryExpr(_) | Expr::Between(_) | Expr::InList(_) => neighbour,
        Expr::ScalarFunction(ScalarFunction { func, .. }) => match Function::of(func) {
            Some(function) => function.parameter_type(index),
            None if kernel_of::<CompareAny>(func).is_some() => match index {
                1 => neighbour.map(list_of),
                _ => element_type(&neighbour?).cloned(),
            },
            None if kernel_of::<Exact>(func).is_some() || kernel_of::<Checked>(func).is_some() => {
                Some(EXACT)
            }
            None if is_kernel(func) => None,
            None => argument_type(func, &types, index),
        },
        _ => None,
    }
}

/// Returns the type to which one of DataFusion's functions coerces a NULL argument at `index`.
fn argument_type(function: &ScalarUDF, types: &[DataType], index: usize) -> Option<DataType> {
    if matches!(function.signature().type_signature, TypeSignature::Numeric(_)) {
        return Some(EXACT);
    }
    let fields: Vec<FieldRef> =
        types.iter().map(|it| Field::new("", it.clone(), true).into()).collect();
    Some(fields_with_udf(&fields, function).ok()?[index].data_type().clone())
}
