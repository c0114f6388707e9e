//! The table functions `mean_traces` and `murmuration`, which average traces over many curves.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::functions_aggregate::expr_fn::sum;
use datafusion::logical_expr::{
    Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, cast, ident, lit,
};
use mordell_arith::{Bins, DENSITY_UNIT};

use super::TableFunction;
use super::arguments::Arguments;
use crate::plan::{OperatorNode, Statistic, Totals};
use crate::scalar::curve_type_mismatch;
use crate::values::bound;
use crate::{Entry, external};

pub(super) const MEAN_TRACES: TableFunction = TableFunction {
    entry: Entry {
        usage: "mean_traces(input, bound => B [, by => 'expression'])",
        description: "Returns the mean of a_p over the column `curve` of `input`, for each prime p ≤ \
            B, good or bad. With `by`, there is a mean for each value of that SQL expression. The \
            result has the columns `by`, `p`, `mean_ap` and `curves`, which is the number of rows in \
            the group. Rows whose curve is NULL are left out.",
        example: "SELECT * FROM mean_traces((SELECT * FROM height_curves(1000)), bound => 3, by => 'root_number(curve)')",
    },
    positional: &["input", "bound"],
    options: &[("by", "none")],
    reads: &[],
    plan: plan_mean_traces,
};

pub(super) const MURMURATION: TableFunction = TableFunction {
    entry: Entry {
        usage: "murmuration(input, bins => R [, reach => 1])",
        description: "Returns the [murmuration density](sums.md#murmurations) of the column `curve` \
            of `input`. The result has a row for each bin of p/N of width 1/R that lies below \
            `reach`, with the bin's midpoint `x` and its `density`. Rows whose curve is NULL are left \
            out.",
        example: "SELECT x, round(density, 4) AS density FROM murmuration((SELECT * FROM height_curves(1000)), bins => 4)",
    },
    positional: &["input", "bins"],
    options: &[("reach", "1")],
    reads: &[],
    plan: plan_murmuration,
};

fn plan_mean_traces(arguments: &mut Arguments) -> Result<LogicalPlan> {
    let input = arguments.input()?;
    let statistic = Statistic::Traces { bound: bound(arguments.required("bound")?)?.get() };
    let by = match arguments.optional::<String>("by")? {
        Some(sql) => arguments.expression("by", &sql, &input)?,
        None => lit(ScalarValue::Int64(None)),
    };
    let keys = vec![
        Field::new("by", by.get_type(input.schema())?, true),
        Field::new("p", DataType::Int64, false),
    ];
    let columns = [curve(arguments, &input)?, by.alias("by")];
    let input = LogicalPlanBuilder::from(input).project(columns)?.build()?;
    let curves = cast(ident("curves"), DataType::Int64).alias("curves");
    add_totals(input, statistic, keys, DataType::Int64)?
        .project([ident("by"), ident("p"), mean().alias("mean_ap"), curves])?
        .sort_by([ident("by"), ident("p")])?
        .build()
}

fn plan_murmuration(arguments: &mut Arguments) -> Result<LogicalPlan> {
    let input = arguments.input()?;
    let bins = arguments.required("bins")?;
    let reach = arguments.optional("reach")?.unwrap_or(1.0);
    Bins::new(bins, reach).map_err(external)?;
    let column = curve(arguments, &input)?;
    let input = LogicalPlanBuilder::from(input).project([column])?.build()?;
    let keys = vec![Field::new("x", DataType::Float64, false)];
    add_totals(input, Statistic::Density { bins, reach }, keys, DataType::Decimal128(38, 0))?
        .project([ident("x"), (mean() * lit(DENSITY_UNIT)).alias("density")])?
        .sort_by([ident("x")])?
        .build()
}

/// Returns the input's column of curves.
fn curve(arguments: &mut Arguments, input: &LogicalPlan) -> Result<Expr> {
    let curve = arguments.expression("the column", "curve", input)?;
    let found = curve.get_type(input.schema())?;
    match curve_type_mismatch(&found) {
        Some(expected) => {
            plan_err!(
                "the column curve in {} must be {expected}; found {found}",
                arguments.entry.name()
            )
        }
        None => Ok(curve.alias("curve")),
    }
}

/// Returns a plan with the columns `keys`, `total` and `curves`, in which the totals of all the
/// passes over `input` are added.
fn add_totals(
    input: LogicalPlan,
    statistic: Statistic,
    mut keys: Vec<Field>,
    total: DataType,
) -> Result<LogicalPlanBuilder> {
    let groups = Vec::from_iter(keys.iter().map(|key| ident(key.name())));
    keys.push(Field::new("pass_total", total, false));
    keys.push(Field::new("pass_curves", DataType::Int64, false));
    let schema = Arc::new(Schema::new(keys));
    let totals = Totals { statistic, schema: Arc::clone(&schema), is_distributed: false };
    let sums = [sum(ident("pass_total")).alias("total"), sum(ident("pass_curves")).alias("curves")];
    LogicalPlanBuilder::from(OperatorNode::plan(totals, input, schema.try_into()?))
        .aggregate(groups, sums)
}

/// Returns the total for each curve.
fn mean() -> Expr {
    cast(ident("total"), DataType::Float64) / cast(ident("curves"), DataType::Float64)
}
