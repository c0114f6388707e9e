//! Integer arithmetic that fails on overflow. DataFusion's wraps, which would change a coefficient.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Datum};
use datafusion::arrow::compute::kernels::numeric;
use datafusion::arrow::datatypes::{
    DECIMAL128_MAX_PRECISION, DataType, Decimal128Type, Field, FieldRef,
};
use datafusion::arrow::error::ArrowError;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    BinaryExpr, ColumnarValue, Expr, ExprSchemable, LogicalPlan, Operator, ReturnFieldArgs,
    ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::optimizer::AnalyzerRule;
use datafusion::physical_expr_common::datum;

/// Turns each +, − and × of integers or long decimals into a checked call. It runs after the types are coerced.
#[derive(Debug)]
pub(crate) struct CheckOverflow;

impl AnalyzerRule for CheckOverflow {
    fn name(&self) -> &str {
        "check_overflow"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let rewrite = |plan: LogicalPlan| {
            let (schema, names) = (merge_schema(&plan.inputs()), NamePreserver::new(&plan));
            plan.map_expressions(|expr| {
                // A set keeps no names, so its members must stay as they are.
                if matches!(expr, Expr::GroupingSet(_)) {
                    return Ok(Transformed::no(expr));
                }
                let name = names.save(&expr);
                Ok(expr
                    .transform_up(|expr| Ok(checked(expr, &schema)))?
                    .update_data(|expr| name.restore(expr)))
            })
        };
        plan.transform_up_with_subqueries(rewrite).data()
    }
}

fn checked(expr: Expr, schema: &DFSchema) -> Transformed<Expr> {
    let is_integer = |expr: &Expr| expr.get_type(schema).is_ok_and(|found| found.is_integer());
    match expr {
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: op @ (Operator::Plus | Operator::Minus | Operator::Multiply),
            right,
        }) if is_integer(&left) && is_integer(&right) => {
            Transformed::yes(Checked::udf(Some(op)).call(vec![*left, *right]))
        }
        Expr::BinaryExpr(_)
            if matches!(
                expr.get_type(schema),
                Ok(DataType::Decimal128(DECIMAL128_MAX_PRECISION, _))
            ) =>
        {
            Transformed::yes(Checked::udf(None).call(vec![expr]))
        }
        other => Transformed::no(other),
    }
}

/// All the checked calls. SQL cannot name them.
pub(super) fn functions() -> [ScalarUDF; 4] {
    [Some(Operator::Plus), Some(Operator::Minus), Some(Operator::Multiply), None].map(Checked::udf)
}

/// An operator on integers. Without one, the check that a DECIMAL has no more than its 38 digits:
/// Arrow lets it grow to 39, and then prints the first 38.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Checked(Option<Operator>, Signature);

type Kernel = fn(&dyn Datum, &dyn Datum) -> std::result::Result<ArrayRef, ArrowError>;

impl Checked {
    fn udf(operator: Option<Operator>) -> ScalarUDF {
        let operands = if operator.is_some() { 2 } else { 1 };
        Self(operator, Signature::any(operands, Volatility::Immutable)).into()
    }

    fn kernel(&self) -> (&'static str, Kernel) {
        match self.0 {
            Some(Operator::Plus) => ("checked_add", numeric::add),
            Some(Operator::Minus) => ("checked_sub", numeric::sub),
            Some(_) => ("checked_mul", numeric::mul),
            None => ("checked_digits", |decimals, _| {
                let decimals = decimals.get().0.as_primitive::<Decimal128Type>();
                let too_long =
                    |_| ArrowError::ArithmeticOverflow("a DECIMAL has more than 38 digits".into());
                decimals.validate_decimal_precision(DECIMAL128_MAX_PRECISION).map_err(too_long)?;
                Ok(Arc::new(decimals.clone()))
            }),
        }
    }
}

impl ScalarUDFImpl for Checked {
    fn name(&self) -> &str {
        self.kernel().0
    }

    fn signature(&self) -> &Signature {
        &self.1
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(types[0].clone())
    }

    fn return_field_from_args(&self, call: ReturnFieldArgs) -> Result<FieldRef> {
        let is_nullable = call.arg_fields.iter().any(|field| field.is_nullable());
        Ok(Arc::new(Field::new(self.name(), call.arg_fields[0].data_type().clone(), is_nullable)))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        datum::apply(&call.args[0], &call.args[call.args.len() - 1], self.kernel().1)
    }
}
