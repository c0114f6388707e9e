//! Plans the labelled rows from which a model learns, and collects them in memory.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{Result, exec_datafusion_err, exec_err, plan_err};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder};
use futures::TryStreamExt;
use mordell_arith::{Curve, excerpt};
use mordell_learn::{Error, Label, LabelColumn, Matrix, Model, Targets, mix};

use super::traces::{TRACES_FEATURE, TraceInputs};
use super::{features, options};
use crate::classes::LabelType;
use crate::external;
use crate::numbers::to_floats;
use crate::tables::arguments::Arguments;
use crate::values::{curves, texts};

/// The most numbers in a row of features. It is enough for the traces at all primes up to 10^6.
const MAX_WIDTH: usize = 1 << 17;

/// The memory reserved for each input of the model. It covers the input's weights, their gradients
/// and moments, and its values in the mini-batches.
const BYTES_PER_INPUT: usize = 4 << 10;

/// The memory reserved for each row besides its features. It covers the label, the group, and the
/// row's indices in the validation split and in the sampling.
const BYTES_PER_ROW: usize = 40;

/// The memory reserved for a stored curve, besides the length of its text.
const BYTES_PER_CURVE: usize = 80;

/// The largest size of a regression's label. The sum of the squares of such numbers stays finite.
const LARGEST_NUMBER: f64 = 1e100;

/// The value that a model predicts.
#[derive(Debug, Clone)]
pub(super) struct Target {
    pub sql: String,
    /// The type of the classes, or `None` for a regression.
    label_type: Option<LabelType>,
}

impl Target {
    /// Reads the options `label` and `task`, and plans the label.
    pub fn read(arguments: &mut Arguments, input: &LogicalPlan) -> Result<(Self, Expr)> {
        let sql = arguments.optional("label")?.unwrap_or_else(|| "rank".to_owned());
        let is_regression = options::is_regression(arguments)?;
        Self::plan(arguments, input, sql, is_regression)
    }

    /// Plans the label `sql`, to compare it with the predictions of a model with these labels.
    pub fn of_model(
        arguments: &mut Arguments,
        input: &LogicalPlan,
        sql: &str,
        labels: &[Label],
    ) -> Result<(Self, Expr)> {
        let (mut target, expr) = Self::plan(arguments, input, sql.into(), labels.is_empty())?;
        if let Some(found) = &mut target.label_type {
            let expected = LabelType::of_labels(labels);
            if LabelType::of_pair(&found.data_type(), &expected.data_type()).is_none() {
                return plan_err!(
                    "the label '{}' has the type {}, but the model predicts {}",
                    excerpt(sql),
                    found.data_type(),
                    expected.data_type()
                );
            }
            *found = expected;
        }
        Ok((target, expr))
    }

    fn plan(
        arguments: &mut Arguments,
        input: &LogicalPlan,
        sql: String,
        is_regression: bool,
    ) -> Result<(Self, Expr)> {
        let mut expr = arguments.expression("the label", &sql, input)?;
        let found = expr.get_type(input.schema())?;
        let label_type = LabelType::of_column(&found);
        if is_regression && label_type == Some(LabelType::Integer) {
            expr = to_floats(expr, input.schema())?;
        } else if is_regression {
            return plan_err!(
                "the label '{}' of a regression must be a number, found {found}",
                excerpt(&sql)
            );
        } else if label_type.is_none() {
            return plan_err!(
                "the label '{}' must be an integer, a boolean or text, found {found}",
                excerpt(&sql)
            );
        }
        Ok((Self { sql, label_type: label_type.filter(|_| !is_regression) }, expr.alias("label")))
    }

    pub fn is_regression(&self) -> bool {
        self.label_type.is_none()
    }

    /// Reads the column of a classifier's labels.
    pub fn labels(&self, column: &ArrayRef) -> Result<Vec<Option<Label>>> {
        let not_integer = |found| {
            exec_datafusion_err!(
                "the label '{}' must be a BIGINT, a boolean or text, found {found}; \
                 to predict a quantity, train with task => 'regression'",
                self.sql
            )
        };
        let labels = self.label_type.unwrap_or(LabelType::Integer).read(column)?;
        labels.into_iter().map(|label| label.transpose().map_err(not_integer)).collect()
    }

    /// Reads the column of a regression's labels.
    pub fn numbers(&self, column: &ArrayRef) -> Result<Vec<Option<f64>>> {
        let numbers: Vec<_> =
            cast(column, &DataType::Float64)?.as_primitive::<Float64Type>().iter().collect();
        match numbers
            .iter()
            .flatten()
            .find(|number| number.is_nan() || number.abs() > LARGEST_NUMBER)
        {
            Some(found) => exec_err!(
                "the label '{}' gave {found:e}; it must be finite, and below {LARGEST_NUMBER:e}",
                self.sql
            ),
            None => Ok(numbers),
        }
    }
}

/// The columns of the labelled rows: the label, the stored features, the group if there is one, and
/// the curve and its split key if the traces are streamed.
#[derive(Debug, Clone)]
pub(super) struct RowLayout {
    pub target: Target,
    /// The SQL of each feature that is stored in memory.
    features: Vec<String>,
    /// The SQL of the value that is equal for rows that are held out together.
    pub group: Option<String>,
    has_curves: bool,
}

/// Labelled rows in memory.
pub(super) struct LabelledRows {
    pub matrix: Matrix,
    /// The SQL and the width of each feature in the matrix.
    pub features: Vec<(String, usize)>,
    pub targets: Targets,
    pub groups: Option<Vec<u64>>,
    /// Each row's curve and a key of its isogeny class, if the traces are streamed.
    pub curves: Vec<(Curve, u64)>,
}

/// The parts of [`LabelledRows`] while they are being collected.
#[derive(Default)]
struct Collected {
    features: Vec<(String, usize)>,
    values: Vec<f32>,
    labels: LabelColumn,
    numbers: Vec<f64>,
    groups: Vec<u64>,
    curves: Vec<(Curve, u64)>,
}

impl RowLayout {
    /// Reads the option `group`, and returns the layout with the plan of its rows. If there are
    /// `traces`, their feature is left out.
    pub fn plan(
        arguments: &mut Arguments,
        input: LogicalPlan,
        (target, label): (Target, Expr),
        mut features: Vec<String>,
        traces: Option<TraceInputs>,
    ) -> Result<(Self, LogicalPlan)> {
        if features.is_empty() {
            return plan_err!("features must list at least one expression");
        } else if traces.is_some() {
            features.remove(TRACES_FEATURE);
        }
        let mut columns = vec![label];
        for sql in &features {
            columns.push(
                features::plan(arguments, sql, &input)?.alias(format!("feature_{}", columns.len())),
            );
        }
        let group: Option<String> = arguments.optional("group")?;
        if let Some(sql) = &group {
            columns.push(arguments.expression("the group", sql, &input)?.alias("group_key"));
        }
        for (sql, name) in [("curve", "equation"), ("split_key(curve)", "class_key")]
            .iter()
            .filter(|_| traces.is_some())
        {
            columns.push(arguments.expression("the feature", sql, &input)?.alias(*name));
        }
        let layout = Self { target, features, group, has_curves: traces.is_some() };
        Ok((layout, LogicalPlanBuilder::from(input).project(columns)?.build()?))
    }

    /// Reads the whole input. If the rows are to be compared with the predictions of a `model`, their
    /// labels are kept as they are.
    pub async fn collect(
        &self,
        mut input: SendableRecordBatchStream,
        memory: &MemoryReservation,
        model: Option<&Model>,
    ) -> Result<LabelledRows> {
        let mut rows = Collected::default();
        while let Some(batch) = input.try_next().await? {
            if batch.num_rows() > 0 {
                self.add_features(&mut rows, &batch, memory)?;
                self.add_targets(&mut rows, batch.column(0))?;
                self.add_keys(&mut rows, &batch.columns()[1 + self.features.len()..], memory)?;
            }
        }
        if rows.features.is_empty() {
            return Err(if model.is_some() {
                exec_datafusion_err!("there are no rows to score")
            } else {
                external(Error::NoRows)
            });
        }
        Ok(LabelledRows {
            matrix: Matrix::new(rows.features.iter().map(|(_, width)| width).sum(), rows.values),
            features: rows.features,
            targets: match model {
                _ if self.target.is_regression() => Targets::Numbers(rows.numbers),
                Some(_) => rows.labels.finish_unchanged(),
                None => rows.labels.finish(),
            },
            groups: self.group.is_some().then_some(rows.groups),
            curves: rows.curves,
        })
    }

    fn add_features(
        &self,
        rows: &mut Collected,
        batch: &RecordBatch,
        memory: &MemoryReservation,
    ) -> Result<()> {
        let columns = &batch.columns()[1..=self.features.len()];
        let is_first = rows.features.is_empty();
        if is_first {
            let widths = columns.iter().map(features::width).collect::<Result<Vec<_>>>()?;
            rows.features = self.features.iter().cloned().zip(widths).collect();
        }
        let width: usize = rows.features.iter().map(|(_, width)| width).sum();
        if width > MAX_WIDTH {
            return exec_err!(
                "the features give {width} numbers a row, and a model takes at most {MAX_WIDTH}"
            );
        }
        let missing = |sql: &str| {
            exec_err!(
                "the feature '{sql}' is NULL or empty in a row of the input; filter such rows out"
            )
        };
        if let Some((sql, _)) = rows.features.iter().find(|(_, width)| *width == 0) {
            return missing(sql);
        }
        let model_bytes = if is_first { BYTES_PER_INPUT * width } else { 0 };
        memory.try_grow(
            model_bytes + batch.num_rows() * (BYTES_PER_ROW + size_of::<f32>() * width),
        )?;
        let found = features::rows(&rows.features, columns)?;
        if let Some(&feature) = found.nulls.iter().flatten().next() {
            return missing(&self.features[feature]);
        }
        rows.values.extend(found.numbers);
        Ok(())
    }

    fn add_targets(&self, rows: &mut Collected, column: &ArrayRef) -> Result<()> {
        if column.logical_null_count() > 0 {
            return exec_err!(
                "the label '{}' is NULL in a row of the input; filter such rows out",
                self.target.sql
            );
        } else if self.target.is_regression() {
            rows.numbers.extend(self.target.numbers(column)?.into_iter().flatten());
            return Ok(());
        }
        self.target
            .labels(column)?
            .into_iter()
            .flatten()
            .try_for_each(|label| rows.labels.push(label))
            .map_err(external)
    }

    /// Adds the groups and the curves, from the columns after the features.
    fn add_keys(
        &self,
        rows: &mut Collected,
        columns: &[ArrayRef],
        memory: &MemoryReservation,
    ) -> Result<()> {
        if let Some(sql) = &self.group {
            for text in &texts(&columns[0])? {
                let Some(text) = text else {
                    return exec_err!(
                        "the group '{sql}' is NULL in a row of the input; filter such rows out"
                    );
                };
                rows.groups.push(text.bytes().fold(0, |hash, byte| mix(hash ^ u64::from(byte))));
            }
        }
        if let (true, [.., equations, keys]) = (self.has_curves, columns) {
            let equations = texts(equations)?;
            let lengths = equations.iter().flatten().map(str::len);
            memory.try_grow(lengths.map(|length| BYTES_PER_CURVE + length).sum())?;
            for (curve, key) in
                curves(&equations)?.into_iter().zip(keys.as_primitive::<Float64Type>().values())
            {
                let Some(curve) = curve else {
                    return exec_err!(
                        "the curve is NULL in a row of the input; filter such rows out"
                    );
                };
                rows.curves.push((curve, key.to_bits()));
            }
        }
        Ok(())
    }
}
