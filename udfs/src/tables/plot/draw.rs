//! Draws a chart from columns of x, y and colour.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch};
use datafusion::arrow::compute::{cast, filter_record_batch};
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{Result, exec_err};
use mordell_learn::Model;
use mordell_plot::{Labels, MAX_GROUPS, Points};

use crate::tables::models::features;
use crate::values::texts;

/// The most rows that a heat map may have, and also the most columns.
const MAX_SIDE: usize = 50;

/// The kind of chart, with the settings that only that kind has.
#[derive(Debug)]
pub(super) enum Chart {
    /// A scatter plot, which may be drawn over the decision regions of a model.
    Scatter(Option<RegionClassifier>),
    Line,
    /// A histogram with this many bins.
    Histogram(usize),
    HeatMap,
}

/// A model whose decision regions form the background of a scatter plot.
#[derive(Debug)]
pub(super) struct RegionClassifier {
    pub model: Arc<Model>,
    /// The SQL and the width of each of the model's features.
    pub features: Vec<(String, usize)>,
    pub balanced: bool,
}

impl Chart {
    /// Returns the chart as SVG, and the number of rows that it shows. Rows with a NULL are left
    /// out.
    pub fn draw(&self, rows: &RecordBatch, labels: &Labels) -> Result<(String, usize)> {
        let nulls: Vec<_> =
            rows.columns().iter().filter_map(|column| column.logical_nulls()).collect();
        let is_complete =
            (0..rows.num_rows()).map(|row| Some(nulls.iter().all(|nulls| nulls.is_valid(row))));
        let rows = filter_record_batch(rows, &BooleanArray::from_iter(is_complete))?;
        let x = rows.column(0);
        let y = rows.column(1);
        let colour = rows.column(2);
        if x.is_empty() {
            return exec_err!("there are no rows to plot");
        }
        let points = |extra_groups: Vec<String>| -> Result<Points> {
            let (mut groups, group_indices) =
                categories(colour, extra_groups, "color", MAX_GROUPS)?;
            if groups == [""] {
                groups.clear();
            }
            let at = numbers(x, "x")?.into_iter().zip(numbers(y, "y")?).map(Into::into);
            Ok(Points { rows: at.zip(group_indices).collect(), groups })
        };
        let svg = match self {
            Self::Line => mordell_plot::lines(&points(Vec::new())?, labels),
            Self::Histogram(bins) => mordell_plot::histogram(&points(Vec::new())?, *bins, labels),
            Self::Scatter(None) => mordell_plot::scatter(&points(Vec::new())?, None, labels),
            Self::Scatter(Some(classifier)) => {
                let points = points(
                    (0..classifier.model.outputs()).map(|class| class.to_string()).collect(),
                )?;
                mordell_plot::scatter(
                    &points,
                    Some(&classifier.background(&points, &rows.columns()[3..])?),
                    labels,
                )
            }
            Self::HeatMap => {
                let (columns, column_indices) = categories(x, Vec::new(), "x", MAX_SIDE)?;
                let (lines, line_indices) = categories(y, Vec::new(), "y", MAX_SIDE)?;
                let mut cells = vec![vec![0.0; columns.len()]; lines.len()];
                numbers(colour, "color")?
                    .into_iter()
                    .enumerate()
                    .for_each(|(i, value)| cells[line_indices[i]][column_indices[i]] += value);
                mordell_plot::heat_map(&columns, &lines, &cells, labels)
            }
        };
        Ok((svg, x.len()))
    }
}

impl RegionClassifier {
    /// Returns a function that maps points of the plane to the colour groups of the classes that
    /// the model predicts there.
    ///
    /// A feature that equals x in every row takes the point's x, and likewise for y. Every other
    /// feature is held at its mean.
    fn background<'a>(
        &'a self,
        points: &'a Points,
        columns: &[ArrayRef],
    ) -> Result<impl Fn(&[[f64; 2]]) -> Vec<usize> + use<'a>> {
        let numbers = features::rows_for_model(&self.features, columns, self.model.width())?.numbers;
        let width = self.model.width();
        let source = |feature: usize| {
            let values = || numbers[feature..].iter().step_by(width);
            let axis = (0..2).find(|&axis| {
                values().zip(&points.rows).all(|(&value, (at, _))| value == at[axis] as f32)
            });
            (axis, values().map(|&value| f64::from(value)).sum::<f64>() / points.rows.len() as f64)
        };
        let sources: Vec<_> = (0..width).map(source).collect();
        if sources.iter().all(|(axis, _)| axis.is_none()) {
            return exec_err!(
                "neither x nor y is a feature of the model, so it has no regions there"
            );
        }
        Ok(move |positions: &[[f64; 2]]| {
            let features = positions.iter().flat_map(|at| {
                sources.iter().map(|&(axis, mean)| axis.map_or(mean, |axis| at[axis]) as f32)
            });
            let probabilities =
                self.model.predict(&features.collect::<Vec<_>>(), self.balanced).unwrap_or_default();
            let group = |class: usize| {
                points.groups.iter().position(|name| *name == class.to_string()).unwrap_or(0)
            };
            let groups: Vec<usize> = (0..self.model.outputs()).map(group).collect();
            probabilities.chunks(groups.len()).map(|row| groups[Model::decision(row)]).collect()
        })
    }
}

/// Reads a numeric column as floats, and fails if a value is NaN or too large to draw.
fn numbers(column: &ArrayRef, parameter: &str) -> Result<Vec<f64>> {
    if !column.data_type().is_numeric() {
        return exec_err!("{parameter} must be a number, found {}", column.data_type());
    }
    let values = cast(column, &DataType::Float64)?.as_primitive::<Float64Type>().values().to_vec();
    match values.iter().find(|value| value.is_nan() || value.abs() > 1e150) {
        Some(value) => exec_err!("{parameter} gave {value:e}, which cannot be drawn"),
        None => Ok(values),
    }
}

/// Returns the categories of a column, and the index of each row's category.
///
/// The categories are the column's distinct values together with `names`. Numbers come first, in
/// numerical order, and then other text in alphabetical order.
fn categories(
    column: &ArrayRef,
    mut names: Vec<String>,
    parameter: &str,
    limit: usize,
) -> Result<(Vec<String>, Vec<usize>)> {
    let texts = texts(column)?;
    for text in texts.iter().flatten() {
        if !names.iter().any(|name| name == text) {
            names.push(text.into());
        }
        if names.len() > limit {
            return exec_err!("{parameter} has more than {limit} different values; group them");
        }
    }
    let number = |name: &String| name.parse().unwrap_or(f64::INFINITY);
    names.sort_by(|a, b| number(a).total_cmp(&number(b)).then(a.cmp(b)));
    let indices: HashMap<&str, usize> = names.iter().map(String::as_str).zip(0..).collect();
    let indices = texts.iter().map(|text| text.map_or(0, |text| indices[text])).collect();
    Ok((names, indices))
}
