//! Evaluates the SQL expression that a user gives as the term of a sum over the primes.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Decimal128Array, Int64Array, RecordBatch,
    RecordBatchOptions, UInt32Array, new_null_array,
};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, Field, Float64Type, Schema, SchemaRef};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, DataFusionError, Result, plan_err};
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::{Expr, ExprSchemable};
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use mordell_arith::sums::{PrimeTrace, Term, TermParts};
use mordell_arith::{Bound, excerpt};

use crate::numbers::{Class, to_floats};
use crate::{Context, located};

/// The columns that a term can read. The first three differ from trace to trace.
const COLUMNS: [(&str, DataType); 5] = [
    ("p", DataType::Int64),
    ("ap", DataType::Int64),
    ("is_bad", DataType::Boolean),
    ("bound", DataType::Int64),
    ("conductor", DataType::Decimal128(38, 0)),
];

/// A term, ready to be evaluated. Two terms are equal if they have the same text.
pub(crate) struct SqlTerm {
    text: String,
    reads_bound: bool,
    reads_conductor: bool,
    schema: SchemaRef,
    whole: Arc<dyn PhysicalExpr>,
    /// The largest subexpressions that do not read the conductor, and the largest that read no
    /// trace.
    parts: [Vec<Arc<dyn PhysicalExpr>>; 2],
    /// The term as a function of its parts.
    remainder: Arc<dyn PhysicalExpr>,
    /// A column for each part, in the order of [`SqlTerm::parts`].
    parts_schema: SchemaRef,
}

impl SqlTerm {
    /// Plans a term. It fails unless the text is a numeric expression in [`COLUMNS`] alone.
    pub fn new(text: &str, context: &Context) -> Result<Self> {
        Self::plan(text, context)
            .map_err(|cause| located(format!("the term '{}'", excerpt(text)), cause))
    }

    fn plan(text: &str, context: &Context) -> Result<Self> {
        let fields = COLUMNS.map(|(name, data_type)| Field::new(name, data_type, true));
        let schema = DFSchema::try_from(Schema::new(fields.to_vec()))?;
        let expr = context.rules.plan_term(text, &schema)?;
        let found = expr.get_type(&schema)?;
        if !found.is_numeric() && (Class::of_type(&found) != Class::Exact || found.is_nested()) {
            return plan_err!("a term must be a number, but this one has the type {found}");
        }
        if expr.exists(|part| Ok(is_log_without_base(part)))? {
            context.monitor.warn(format!(
                "in the term '{}', log is the logarithm to base 10, as everywhere in SQL; write ln \
                 for the natural logarithm, or log10 to avoid this warning",
                excerpt(text)
            ));
        }
        let expr = to_floats(expr, &schema)?.cast_to(&DataType::Float64, &schema)?;

        let mut options = ConfigOptions::default();
        options.extensions.insert(context.clone());
        let mut properties = ExecutionProps::new();
        properties.config_options = Some(Arc::new(options));
        let compile = |expr: &Expr, schema: &DFSchema| {
            create_physical_expr(expr, schema, &properties, &<_>::default())
        };
        let (remainder, parts) = separate(expr.clone())?;
        let mut fields = Vec::new();
        for (side, parts) in parts.iter().enumerate() {
            for (number, part) in parts.iter().enumerate() {
                fields.push(Field::new(part_name(side, number), part.get_type(&schema)?, true));
            }
        }
        let parts_schema = DFSchema::try_from(Schema::new(fields))?;
        let [of_traces, of_curves] = parts
            .map(|parts| parts.iter().map(|part| compile(part, &schema)).collect::<Result<_>>());
        Ok(Self {
            text: text.into(),
            reads_bound: reads(&expr, &["bound"]),
            reads_conductor: reads(&expr, &["conductor"]),
            whole: compile(&expr, &schema)?,
            parts: [of_traces?, of_curves?],
            remainder: compile(&remainder, &parts_schema)?,
            schema: Arc::clone(schema.inner()),
            parts_schema: Arc::clone(parts_schema.inner()),
        })
    }

    /// Returns the values of [`COLUMNS`]. The columns of an empty slice are NULL.
    fn batch(
        &self,
        bound: Bound,
        traces: &[PrimeTrace],
        conductors: &[u128],
    ) -> Result<RecordBatch> {
        let rows = traces.len().max(conductors.len());
        let conductors = Decimal128Array::from_iter_values(conductors.iter().map(|&n| n as i128));
        let columns: [ArrayRef; 5] = [
            Arc::new(Int64Array::from_iter_values(traces.iter().map(|it| it.p.into()))),
            Arc::new(Int64Array::from_iter_values(traces.iter().map(|it| it.ap.into()))),
            Arc::new(BooleanArray::new(traces.iter().map(|it| it.is_bad).collect(), None)),
            Arc::new(Int64Array::from_value(bound.get().into(), rows)),
            Arc::new(conductors.with_precision_and_scale(38, 0)?),
        ];
        let filled =
            |it: ArrayRef| if it.is_empty() { new_null_array(it.data_type(), rows) } else { it };
        Ok(RecordBatch::try_new(Arc::clone(&self.schema), columns.map(filled).into())?)
    }

    /// Evaluates one of the two lists of [`SqlTerm::parts`].
    fn parts(&self, side: usize, batch: Result<RecordBatch>) -> Option<TermParts> {
        let batch = batch.ok()?;
        let column =
            |part: &Arc<dyn PhysicalExpr>| part.evaluate(&batch)?.into_array(batch.num_rows());
        let columns: Result<Vec<ArrayRef>> = self.parts[side].iter().map(column).collect();
        Some(Box::new(columns.ok()?))
    }
}

/// Returns whether an expression is a call `log(x)`, which mathematicians read otherwise than SQL
/// does.
fn is_log_without_base(expr: &Expr) -> bool {
    matches!(expr, Expr::ScalarFunction(call) if call.name() == "log" && call.args.len() == 1)
}

/// Returns whether an expression reads any of these columns.
fn reads(expr: &Expr, names: &[&str]) -> bool {
    expr.column_refs().iter().any(|column| names.contains(&column.name()))
}

fn part_name(side: usize, number: usize) -> String {
    format!("part {side}.{number}")
}

/// Replaces each of the parts of a term by a column, and returns what remains and the parts.
fn separate(term: Expr) -> Result<(Expr, [Vec<Expr>; 2])> {
    let mut parts = [Vec::new(), Vec::new()];
    let remainder = term.transform_down(|expr| {
        let reads_conductor = reads(&expr, &["conductor"]);
        if !expr.any_column_refs() || reads_conductor && reads(&expr, &["p", "ap", "is_bad"]) {
            return Ok(Transformed::no(expr));
        }
        let side = usize::from(reads_conductor);
        let column = Column::from_name(part_name(side, parts[side].len()));
        parts[side].push(expr);
        Ok(Transformed::new(Expr::Column(column), true, TreeNodeRecursion::Jump))
    });
    Ok((remainder?.data, parts))
}

/// Evaluates an expression of the type DOUBLE, and gives NaN in place of NULL.
fn floats(expr: &Arc<dyn PhysicalExpr>, batch: &RecordBatch) -> Result<Vec<f64>> {
    let column = expr.evaluate(batch)?.into_array(batch.num_rows())?;
    let column = column.as_primitive::<Float64Type>();
    Ok(match column.null_count() {
        0 => column.values().to_vec(),
        _ => column.iter().map(|value| value.unwrap_or(f64::NAN)).collect(),
    })
}

impl Term for SqlTerm {
    fn reads_bound(&self) -> bool {
        self.reads_bound
    }

    fn reads_conductor(&self) -> bool {
        self.reads_conductor
    }

    fn values(
        &self,
        bound: Bound,
        traces: &[PrimeTrace],
        conductors: &[u128],
    ) -> std::result::Result<Vec<f64>, String> {
        let values = self.batch(bound, traces, conductors).and_then(|it| floats(&self.whole, &it));
        values.map_err(|cause: DataFusionError| cause.message().into_owned())
    }

    fn trace_parts(&self, bound: Bound, traces: &[PrimeTrace]) -> Option<TermParts> {
        self.parts(0, self.batch(bound, traces, &[]))
    }

    fn conductor_parts(&self, bound: Bound, conductors: &[u128]) -> Option<TermParts> {
        self.parts(1, self.batch(bound, &[], conductors))
    }

    fn combine(&self, parts: [&TermParts; 2], rows: [&[u32]; 2]) -> Option<Vec<f64>> {
        let mut columns = Vec::new();
        for (parts, rows) in parts.into_iter().zip(rows) {
            let rows = UInt32Array::from(rows.to_vec());
            for part in parts.downcast_ref::<Vec<ArrayRef>>()? {
                columns.push(take(part, &rows, None).ok()?);
            }
        }
        let count = RecordBatchOptions::new().with_row_count(Some(rows[0].len()));
        let batch =
            RecordBatch::try_new_with_options(Arc::clone(&self.parts_schema), columns, &count);
        floats(&self.remainder, &batch.ok()?).ok()
    }
}

impl PartialEq for SqlTerm {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl Eq for SqlTerm {}

impl Hash for SqlTerm {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.text.hash(hasher);
    }
}

impl fmt::Display for SqlTerm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// Shows only the text, because the name of a sieve's checkpoint is a hash of this output.
impl fmt::Debug for SqlTerm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", self.text)
    }
}
