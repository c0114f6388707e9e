//! Implements `try(expression)`, which gives NULL in the rows where its argument fails.
//!
//! DataFusion evaluates the arguments of a function before it calls the function. So just before a
//! plan runs, each `try` becomes a function that holds the expression and takes its columns.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, new_null_array};
use datafusion::arrow::compute::concat;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, DataFusionError, Result};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ExprSchemable, LogicalPlan, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl,
    Signature, Volatility,
};
use datafusion::physical_expr::PhysicalExpr;
use mordell_arith::{Error, Progress};

use crate::scalar::labels::NoLabelTable;
use crate::scalar::{Body, Function};
use crate::{Context, causes, external};

/// Returns the argument of a call of `try`, or `None` for any other expression.
pub(super) fn tried(expr: &Expr) -> Option<&Expr> {
    let Expr::ScalarFunction(call) = expr else { return None };
    Function::of(&call.func).filter(|it| matches!(it.body, Body::Try)).and(call.args.first())
}

/// Replaces each call of `try` in a plan by an [`Attempt`].
pub(super) fn catch(plan: LogicalPlan, session: &dyn Session) -> Result<LogicalPlan> {
    let rewrite = |node: LogicalPlan| {
        let has_try = |expr: &Expr| expr.exists(|it| Ok(tried(it).is_some())).unwrap_or(true);
        if !node.expressions().iter().any(has_try) {
            return Ok(Transformed::no(node));
        }
        let schema = merge_schema(&node.inputs());
        let replace = |expr: Expr| match tried(&expr) {
            Some(argument) => {
                Attempt::call(argument.clone(), &schema, session).map(Transformed::yes)
            }
            None => Ok(Transformed::no(expr)),
        };
        let names = NamePreserver::new(&node);
        node.map_expressions(|expr| match expr {
            Expr::GroupingSet(_) => expr.transform_up(replace),
            _ => {
                let name = names.save(&expr);
                Ok(expr.transform_up(replace)?.update_data(|it| name.restore(it)))
            }
        })
    };
    plan.transform_up_with_subqueries(rewrite).data()
}

/// A function that evaluates an expression on its arguments, and gives NULL where that fails.
#[derive(Debug, Eq, Hash)]
#[allow(clippy::derived_hash_with_manual_eq, reason = "equality compares the same fields")]
struct Attempt {
    expression: Arc<dyn PhysicalExpr>,
    /// The columns that the expression reads, which are the arguments.
    schema: SchemaRef,
    returns: DataType,
}

impl PartialEq for Attempt {
    fn eq(&self, other: &Self) -> bool {
        self.expression.eq(&other.expression) && self.schema == other.schema
    }
}

impl Attempt {
    /// Returns a call that attempts `expr` on the rows of `schema`.
    fn call(expr: Expr, schema: &DFSchema, session: &dyn Session) -> Result<Expr> {
        let returns = expr.get_type(schema)?;
        let mut arguments = Vec::new();
        let mut fields = Vec::new();
        let expr = expr.transform_down(|part| {
            if !matches!(part, Expr::Column(_) | Expr::ScalarSubquery(_)) {
                return Ok(Transformed::no(part));
            }
            let name = format!("__argument_{}", arguments.len());
            fields.push(Field::new(&name, part.get_type(schema)?, true));
            arguments.push(part);
            Ok(Transformed::new(
                Expr::Column(Column::from_name(name)),
                true,
                TreeNodeRecursion::Jump,
            ))
        });
        let expr = expr.data()?;
        let schema = Arc::new(Schema::new(fields));
        let expression = session.create_physical_expr(expr, &Arc::clone(&schema).try_into()?)?;
        Ok(ScalarUDF::from(Self { expression, schema, returns }).call(arguments))
    }

    /// Evaluates the expression on a batch. If that fails, it tries each half of the batch, so that a
    /// few bad rows leave the others to be computed in bulk.
    fn evaluate(&self, batch: &RecordBatch, context: &Context) -> Result<ArrayRef> {
        context.monitor.check().map_err(external)?;
        let rows = batch.num_rows();
        match self.expression.evaluate(batch).and_then(|value| value.into_array(rows)) {
            Err(error) if !is_caused_by_row(&error) => Err(error),
            Err(_) if rows <= 1 => Ok(new_null_array(&self.returns, rows)),
            Err(_) => {
                let first = self.evaluate(&batch.slice(0, rows / 2), context)?;
                let second = self.evaluate(&batch.slice(rows / 2, rows - rows / 2), context)?;
                Ok(concat(&[&first, &second])?)
            }
            values => values,
        }
    }
}

/// Returns whether an error comes from the values in a row, and not from the machine or the program.
fn is_caused_by_row(error: &DataFusionError) -> bool {
    use DataFusionError::{Internal, IoError, ObjectStore, ParquetError, ResourcesExhausted};
    !causes(error).any(|cause| {
        cause.is::<mordell_catalog::Error>()
            || cause.is::<NoLabelTable>()
            || matches!(cause.downcast_ref(), Some(Error::Cancelled | Error::SelfCheck(_)))
            || matches!(
                cause.downcast_ref(),
                Some(
                    Internal(_)
                        | IoError(_)
                        | ObjectStore(_)
                        | ParquetError(_)
                        | ResourcesExhausted(_)
                )
            )
    })
}

impl ScalarUDFImpl for Attempt {
    fn name(&self) -> &str {
        "attempt"
    }

    fn signature(&self) -> &Signature {
        static ANY: LazyLock<Signature> =
            LazyLock::new(|| Signature::user_defined(Volatility::Volatile));
        &ANY
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        Ok(types.to_vec())
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.returns.clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let columns = call.args.iter().map(|it| it.to_array(call.number_rows));
        let batch = RecordBatch::try_new_with_options(
            Arc::clone(&self.schema),
            columns.collect::<Result<_>>()?,
            &RecordBatchOptions::new().with_row_count(Some(call.number_rows)),
        )?;
        Ok(self.evaluate(&batch, Context::of(&call.config_options)?)?.into())
    }
}
