//! Draws a chart from columns of x, y and colour.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, BooleanArray, RecordBatch};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::common::{Result, exec_err};
use mordell_learn::{Label, Model};
use mordell_plot::{Figure, MAX_GROUPS, Picture, Point, Points};

use super::columns::{categories, categories_on, numbers, numbers_on};
use crate::external;
use crate::tables::models::features;

/// The options that give the first columns of the input. The features of a model follow them. Those
/// after the colour are present only if they are given.
pub(super) const COLUMNS: [&str; 5] = ["x", "y", "color", "error", "order_by"];

/// The most points that may have error bars.
const MAX_ERROR_BARS: usize = 10_000;

/// The kind of chart, with the settings that only that kind has.
#[derive(Debug)]
pub(super) enum Chart {
    /// A scatter plot, which may be drawn over the decision regions of a model.
    Scatter(Option<RegionClassifier>),
    Line,
    Bar,
    /// A histogram, with the number of its bins if that is given.
    Histogram(Option<usize>),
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
    /// Returns the picture, and the number of rows that it shows. Rows with a NULL are left out.
    pub fn draw(&self, rows: &RecordBatch, mut figure: Figure) -> Result<(Picture, usize)> {
        let nulls: Vec<_> =
            rows.columns().iter().filter_map(|column| column.logical_nulls()).collect();
        let is_complete =
            (0..rows.num_rows()).map(|row| Some(nulls.iter().all(|nulls| nulls.is_valid(row))));
        let rows = filter_record_batch(rows, &BooleanArray::from_iter(is_complete))?;
        if rows.num_rows() == 0 {
            return exec_err!("there are no rows to plot");
        }
        let points = self.points(&rows, &mut figure)?;
        let picture = match self {
            Self::Line => mordell_plot::lines(&points, &figure),
            Self::Histogram(bins) => mordell_plot::histogram(&points, *bins, &figure),
            Self::Scatter(None) => mordell_plot::scatter(&points, None, &figure),
            Self::Scatter(Some(classifier)) => {
                let columns = &rows.columns()[rows.num_columns() - classifier.features.len()..];
                classifier.draw(&points, columns, &figure)?
            }
            Self::Bar => {
                check_one_row_per_bar(&points, &figure)?;
                mordell_plot::bars(&points, &figure)
            }
            Self::HeatMap => {
                let [columns, lines] = [0, 1].map(|i| figure.axes[i].categories.len());
                let mut cells = vec![vec![0.0; columns]; lines];
                for (point, value) in points.rows.iter().zip(numbers(rows.column(2), "color")?) {
                    cells[point.at[1] as usize][point.at[0] as usize] += value;
                }
                mordell_plot::heat_map(&cells, &figure)
            }
        };
        Ok((picture, rows.num_rows()))
    }

    /// Returns whether x and whether y are drawn as categories.
    fn categorical_axes(&self, rows: &RecordBatch) -> [bool; 2] {
        let [x_is_number, y_is_number] = [0, 1].map(|i| rows.column(i).data_type().is_numeric());
        match self {
            Self::HeatMap => [true, true],
            Self::Bar if x_is_number && !y_is_number => [false, true],
            Self::Bar => [true, false],
            Self::Scatter(Some(_)) | Self::Histogram(Some(_)) => [false, false],
            _ => [!x_is_number, false],
        }
    }

    /// Reads the rows as points, and puts any categories on the axes of the figure.
    fn points(&self, rows: &RecordBatch, figure: &mut Figure) -> Result<Points> {
        let [x, y, colour, error, order] = COLUMNS;
        let optional =
            |name| rows.column_by_name(name).map(|column| numbers(column, name)).transpose();
        let is_categorical = self.categorical_axes(rows);
        let order = optional(order)?;
        if order.is_some() && is_categorical == [false, false] {
            return exec_err!("order_by sorts categories, but x and y are numbers");
        }
        let mut points = vec![Point { at: [0.0; 2], group: 0, error: 0.0 }; rows.num_rows()];
        let directions = if matches!(self, Self::Histogram(_)) { 1 } else { 2 };
        for (i, parameter) in [x, y].into_iter().enumerate().take(directions) {
            let axis = &mut figure.axes[i];
            let values = if is_categorical[i] {
                let indices = categories_on(axis, rows.column(i), parameter, order.as_deref())?;
                indices.into_iter().map(|index| index as f64).collect()
            } else {
                numbers_on(axis, rows.column(i), parameter)?
            };
            points.iter_mut().zip(values).for_each(|(point, value)| point.at[i] = value);
        }
        if let Some(errors) = optional(error)? {
            if let Some(found) = errors.iter().find(|&&error| error < 0.0) {
                return exec_err!(
                    "error is the length of a bar, so it must be at least 0; found {found}"
                );
            } else if errors.len() > MAX_ERROR_BARS {
                return exec_err!(
                    "at most {MAX_ERROR_BARS} rows can have error bars, found {}",
                    errors.len()
                );
            }
            points.iter_mut().zip(errors).for_each(|(point, error)| point.error = error);
        }
        let classes = match self {
            Self::HeatMap => return Ok(Points { rows: points, groups: Vec::new() }),
            Self::Scatter(Some(classifier)) => {
                classifier.model.labels().iter().map(Label::to_string).collect()
            }
            _ => Vec::new(),
        };
        let (groups, indices) = categories(rows.column(2), classes, colour, MAX_GROUPS)?;
        points.iter_mut().zip(indices).for_each(|(point, group)| point.group = group);
        Ok(Points { rows: points, groups: if groups == [""] { Vec::new() } else { groups } })
    }
}

/// Fails if two rows belong to one bar, since their sum and their mean would both make sense.
fn check_one_row_per_bar(points: &Points, figure: &Figure) -> Result<()> {
    let base = usize::from(figure.axes[0].categories.is_empty());
    let mut seen = HashSet::new();
    match points.rows.iter().find(|point| !seen.insert((point.at[base] as usize, point.group))) {
        Some(point) => exec_err!(
            "several rows belong to the bar '{}'; combine them with GROUP BY",
            mordell_arith::excerpt(&figure.axes[base].categories[point.at[base] as usize])
        ),
        None => Ok(()),
    }
}

impl RegionClassifier {
    /// Draws the points over the colours of the classes that the model predicts in the plane.
    ///
    /// A feature that equals x in every row takes the point's x, and likewise for y. Every other
    /// feature is held at its mean.
    fn draw(&self, points: &Points, columns: &[ArrayRef], figure: &Figure) -> Result<Picture> {
        let width = self.model.width();
        let numbers = features::rows_for_model(&self.features, columns, width)?.numbers;
        let source = |feature: usize| {
            let values = || numbers[feature..].iter().step_by(width);
            let axis = (0..2).find(|&axis| {
                values().zip(&points.rows).all(|(&value, point)| value == point.at[axis] as f32)
            });
            (axis, values().map(|&value| f64::from(value)).sum::<f64>() / points.rows.len() as f64)
        };
        let sources: Vec<_> = (0..width).map(source).collect();
        if sources.iter().all(|(axis, _)| axis.is_none()) {
            return exec_err!(
                "neither x nor y is a feature of the model, so it has no regions there"
            );
        }
        let group = |label: &Label| {
            points.groups.iter().position(|name| *name == label.to_string()).unwrap_or(0)
        };
        let groups: Vec<usize> = self.model.labels().iter().map(group).collect();
        let failure = std::cell::OnceCell::new();
        let background = |positions: &[[f64; 2]]| {
            let features = positions.iter().flat_map(|at| {
                sources.iter().map(|&(axis, mean)| axis.map_or(mean, |axis| at[axis]) as f32)
            });
            let probabilities = self.model.predict(&features.collect::<Vec<_>>(), self.balanced);
            let probabilities =
                probabilities.map_err(|cause| failure.set(cause)).unwrap_or_default();
            probabilities.chunks(groups.len()).map(|row| groups[Model::decision(row)]).collect()
        };
        let picture = mordell_plot::scatter(points, Some(&background), figure);
        failure.into_inner().map_or(Ok(picture), |cause| Err(external(cause)))
    }
}
