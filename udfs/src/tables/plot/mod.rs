//! The table function `plot`, which draws the rows of its input into an image file.

mod columns;
mod draw;
mod figure;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use datafusion::arrow::compute::concat_batches;
use datafusion::common::{Result, exec_datafusion_err, plan_err};
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, lit};
use futures::TryStreamExt;
use mordell_arith::Progress;
use mordell_plot::{Figure, Format};

use super::TableFunction;
use super::arguments::Arguments;
use super::models::features;
use crate::files::replace_file;
use crate::numbers::{EXACT, to_floats};
use crate::plan::{Batches, Operator, OperatorInput, OperatorNode, one_batch};
use crate::{Entry, external};
use draw::{COLUMNS, Chart, RegionClassifier};

/// The most features of a model whose regions are drawn. They are stored for each cell of the plane.
const MAX_MODEL_WIDTH: usize = 2048;

/// The memory reserved for the point that each row becomes.
const BYTES_PER_POINT: usize = 48;

pub(super) const PLOT: TableFunction = TableFunction {
    entry: Entry {
        usage: "plot(path, input, option => value, …)",
        description: "Draws the rows of the input as a chart, and writes it to `path`, which must \
            end in `.svg`, `.png` or `.pdf`. The result is one row, with the file's `path` and the number \
            of `points` that were drawn. [Pictures](pictures.md) describes the options.",
        example: "SELECT * FROM plot('traces.svg', (SELECT * FROM primes(1000)), x => 'p', y => 'ap([-16, 16], p)')",
    },
    positional: &["path", "input"],
    options: &[
        ("kind", "'scatter'"),
        ("x", "none"),
        ("y", "none"),
        ("color", "none"),
        ("bins", "60"),
        ("model", "none"),
        ("balanced", "false"),
        ("title", "none"),
        ("x_label", "the SQL of the value"),
        ("y_label", "the SQL of the value"),
        ("color_label", "the SQL of the value"),
        ("error", "none"),
        ("order_by", "none"),
        ("x_scale", "'linear'"),
        ("y_scale", "'linear'"),
        ("x_limits", "the range of the values"),
        ("y_limits", "the range of the values"),
        ("width", "760"),
        ("height", "480"),
    ],
    reads: &[],
    plan,
};

fn plan(arguments: &mut Arguments) -> Result<LogicalPlan> {
    let path: String = arguments.required("path")?;
    let input = arguments.input()?;
    let target = arguments.context()?.output_path("plot", Path::new(&path))?;
    let extension = Path::new(&path).extension().map(|extension| extension.to_ascii_lowercase());
    let format = match extension.as_ref().and_then(|extension| extension.to_str()) {
        Some("svg") => Format::Svg,
        Some("png") => Format::Png,
        Some("pdf") => Format::Pdf,
        _ => return plan_err!("the path of a plot must end in .svg, .png or .pdf, found '{path}'"),
    };
    let kind = arguments.optional("kind")?.unwrap_or_else(|| "scatter".to_owned());
    let mut model_columns = Vec::new();
    // A kind takes as many of the options in `COLUMNS` as it has defaults.
    let (chart, defaults): (_, &[Option<&str>]) = match kind.as_str() {
        "scatter" => {
            (Chart::Scatter(region_classifier(arguments, &input, &mut model_columns)?), &[None; 5])
        }
        "line" => (Chart::Line, &[None; 5]),
        "bar" => (Chart::Bar, &[None; 5]),
        "histogram" => match arguments.optional("bins")? {
            bins @ (None | Some(1..=1000)) if !arguments.values.contains_key("y") => {
                (Chart::Histogram(bins), &[None, Some("0"), None])
            }
            _ => return plan_err!("a histogram takes from 1 to 1000 bins, and no y"),
        },
        "heatmap" => {
            (Chart::HeatMap, &[Some("predicted_rank"), Some("true_rank"), Some("percent")])
        }
        _ => {
            return plan_err!(
                "kind must be 'scatter', 'line', 'bar', 'histogram' or 'heatmap', found '{kind}'"
            );
        }
    };
    let mut columns = Vec::new();
    let mut names: [String; COLUMNS.len()] = Default::default();
    for ((parameter, default), name) in COLUMNS.into_iter().zip(defaults).zip(&mut names) {
        let column = match (
            arguments.optional::<String>(parameter)?.or(default.map(String::from)),
            parameter,
        ) {
            (Some(sql), _) => {
                let expr = arguments.expression(parameter, &sql, &input)?;
                *name = sql;
                let is_exact = expr.get_type(input.schema())? == EXACT;
                if is_exact { to_floats(expr, input.schema())? } else { expr }
            }
            (None, "color") => lit(""),
            (None, "x" | "y") => {
                return plan_err!(
                    "a plot of kind '{kind}' needs {parameter}, which is SQL in quotes"
                );
            }
            (None, _) => continue,
        };
        columns.push(column.alias(parameter));
    }
    columns.extend(model_columns);
    let [x, y, legend, ..] = names;
    let y = if matches!(chart, Chart::Histogram(_)) { "count".into() } else { y };
    let figure = figure::read(arguments, [x, y, legend])?;
    if let Some(option) = arguments.values.keys().min() {
        return plan_err!("this plot of kind '{kind}' takes no {option}");
    }
    let input = LogicalPlanBuilder::from(input).project(columns)?.build()?;
    Ok(OperatorNode::plan(
        Plot { path, target, format, chart, figure },
        input,
        summary("", 0)?.schema().try_into()?,
    ))
}

/// Returns the model whose decision regions are drawn under a scatter plot, if the option `model`
/// is given. The model's features are appended to `columns`.
fn region_classifier(
    arguments: &mut Arguments,
    input: &LogicalPlan,
    columns: &mut Vec<Expr>,
) -> Result<Option<RegionClassifier>> {
    let Some(name) = arguments.optional::<String>("model")? else { return Ok(None) };
    let context = arguments.context()?;
    let (entry, model) = context.model(&name)?;
    if model.is_regression() || model.width() > MAX_MODEL_WIDTH {
        return plan_err!(
            "plot draws the regions of a classifier that reads at most {MAX_MODEL_WIDTH} numbers, which {name} is not"
        );
    }
    for (sql, _) in &entry.features {
        columns.push(
            features::plan(arguments, sql, input)?.alias(format!("feature_{}", columns.len())),
        );
    }
    Ok(Some(RegionClassifier {
        model,
        features: entry.features.clone(),
        balanced: arguments.optional("balanced")?.unwrap_or(false),
    }))
}

/// Returns the one row that `plot` returns.
fn summary(path: &str, points: usize) -> Result<RecordBatch> {
    let path: ArrayRef = Arc::new(StringArray::from(vec![path]));
    Ok(RecordBatch::try_from_iter([
        ("path", path),
        ("points", Arc::new(Int64Array::from(vec![points as i64]))),
    ])?)
}

/// The operator that draws and writes a chart. The columns of its input are described at [`COLUMNS`].
#[derive(Debug)]
struct Plot {
    /// The path as the user wrote it, for the result and for messages.
    path: String,
    /// The resolved path to which the file is written.
    target: PathBuf,
    format: Format,
    chart: Chart,
    figure: Figure,
}

impl fmt::Display for Plot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "path={}", self.path)
    }
}

impl Operator for Plot {
    fn name(&self) -> &'static str {
        "Plot"
    }

    fn run(self: Arc<Self>, OperatorInput { input, pool, context, .. }: OperatorInput) -> Batches {
        one_batch(async move {
            let schema = input.schema();
            let memory = MemoryConsumer::new("plot").register(&pool);
            // Each batch is counted twice, because the batches are copied into a single one before
            // its rows become points.
            let reserve = |batch: RecordBatch| {
                let bytes = 2 * batch.get_array_memory_size() + BYTES_PER_POINT * batch.num_rows();
                std::future::ready(memory.try_grow(bytes).map(|()| batch))
            };
            let rows =
                concat_batches(&schema, &input.and_then(reserve).try_collect::<Vec<_>>().await?)?;
            let work = move || {
                let (picture, points) = self.chart.draw(&rows, self.figure.clone())?;
                let bytes = picture.to_bytes(self.format);
                context.monitor.check().map_err(external)?;
                let written = bytes.and_then(|bytes| {
                    replace_file(&self.target, &bytes).map_err(|error| error.to_string())
                });
                written
                    .map_err(|cause| exec_datafusion_err!("cannot write {}: {cause}", self.path))?;
                context.monitor.note_picture(self.target.clone());
                if !picture.missing_characters.is_empty() {
                    let codes = picture
                        .missing_characters
                        .iter()
                        .take(8)
                        .map(|&c| format!("{c:?} (U+{:04X})", u32::from(c)));
                    context.monitor.warn(format!(
                        "the font of {} lacks {}; such characters may be shown as boxes",
                        self.path,
                        codes.collect::<Vec<_>>().join(", ")
                    ));
                }
                summary(&self.path, points)
            };
            tokio::task::spawn_blocking(work).await.map_err(external)?
        })
    }
}
