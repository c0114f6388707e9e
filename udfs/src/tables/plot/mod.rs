//! The table function `plot`, which draws the rows of its input into an image file.

mod draw;

use std::fmt;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use datafusion::arrow::compute::concat_batches;
use datafusion::common::{Result, exec_datafusion_err, plan_err};
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, lit};
use futures::TryStreamExt;
use mordell_arith::Progress;
use mordell_plot::Labels;

use super::arguments::Arguments;
use super::TableFunction;
use super::models::features;
use crate::numbers::{EXACT, to_floats};
use crate::plan::{Batches, Operator, OperatorInput, OperatorNode, one_batch};
use crate::{Entry, external};
use draw::{Chart, RegionClassifier};

/// The number of bins in a histogram unless the option `bins` is given.
const DEFAULT_BINS: usize = 60;

/// The memory reserved for the point that each row becomes.
const BYTES_PER_POINT: usize = 32;

pub(super) const PLOT: TableFunction = TableFunction {
    entry: Entry {
        usage: "plot(path, input, option => value, …)",
        description: "Draws the rows of the input as a chart, and writes it to `path`, which must \
            end in `.svg` or `.png`. The result is one row, with the file's `path` and the number \
            of `points` that were drawn. [Pictures](pictures.md) describes the options.",
        example: "SELECT * FROM plot('traces.svg', (SELECT * FROM primes(1000)), x => 'p', y => 'ap([-16, 16], p)')",
    },
    positional: &["path", "input"],
    options: &[
        "kind",
        "x",
        "y",
        "color",
        "bins",
        "model",
        "balanced",
        "title",
        "x_label",
        "y_label",
        "color_label",
    ],
    reads: &[],
    plan,
};

fn plan(arguments: &mut Arguments) -> Result<LogicalPlan> {
    let path: String = arguments.required("path")?;
    let input = arguments.input()?;
    let target = arguments.context()?.output_path("plot", Path::new(&path))?;
    let is_png = match Path::new(&path).extension().map(|extension| extension.to_ascii_lowercase())
    {
        Some(extension) if extension == "png" || extension == "svg" => extension == "png",
        _ => return plan_err!("the path of a plot must end in .svg or .png, found '{path}'"),
    };
    let kind = arguments.optional("kind")?.unwrap_or_else(|| "scatter".to_owned());
    let mut columns = Vec::new();
    let (chart, defaults) = match kind.as_str() {
        "scatter" => {
            (Chart::Scatter(region_classifier(arguments, &input, &mut columns)?), [None; 3])
        }
        "line" => (Chart::Line, [None; 3]),
        "histogram" => match arguments.optional("bins")?.unwrap_or(DEFAULT_BINS) {
            bins @ 1..=1000 if !arguments.values.contains_key("y") => {
                (Chart::Histogram(bins), [None, Some("0"), None])
            }
            _ => return plan_err!("a histogram takes from 1 to 1000 bins, and no y"),
        },
        "heatmap" => (Chart::HeatMap, ["predicted_rank", "true_rank", "percent"].map(Some)),
        _ => {
            return plan_err!(
                "kind must be 'scatter', 'line', 'histogram' or 'heatmap', found '{kind}'"
            );
        }
    };
    let mut names: [String; 3] = Default::default();
    for (i, (parameter, default)) in ["x", "y", "color"].into_iter().zip(defaults).enumerate() {
        let column = match arguments.optional::<String>(parameter)?.or(default.map(String::from)) {
            Some(sql) => {
                names[i].clone_from(&sql);
                let expr = arguments.expression(parameter, &sql, &input)?;
                let is_exact = expr.get_type(input.schema())? == EXACT;
                if is_exact { to_floats(expr, input.schema())? } else { expr }
            }
            None if parameter == "color" => lit(""),
            None => {
                return plan_err!(
                    "a plot of kind '{kind}' needs {parameter}, which is SQL in quotes"
                );
            }
        };
        columns.insert(i, column.alias(parameter));
    }
    let [x, y, legend] = names;
    let mut labels = Labels {
        title: String::new(),
        x,
        y: if matches!(chart, Chart::Histogram(_)) { "count".into() } else { y },
        legend,
    };
    arguments.set("title", &mut labels.title)?;
    arguments.set("x_label", &mut labels.x)?;
    arguments.set("y_label", &mut labels.y)?;
    arguments.set("color_label", &mut labels.legend)?;
    if let Some(option) = arguments.values.keys().min() {
        return plan_err!("this plot of kind '{kind}' takes no {option}");
    }
    let input = LogicalPlanBuilder::from(input).project(columns)?.build()?;
    Ok(OperatorNode::plan(
        Plot { path, target, is_png, chart, labels },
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

/// The operator that draws and writes a chart. The columns of its input are x, y and the colour,
/// followed by the features of the model if there is one.
#[derive(Debug)]
struct Plot {
    /// The path as the user wrote it, for the result and for messages.
    path: String,
    /// The resolved path to which the file is written.
    target: PathBuf,
    is_png: bool,
    chart: Chart,
    labels: Labels,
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
                let (svg, points) = self.chart.draw(&rows, &self.labels)?;
                let bytes =
                    if self.is_png { mordell_plot::png(&svg) } else { Ok(svg.into_bytes()) };
                context.monitor.check().map_err(external)?;
                let written = bytes.and_then(|bytes| {
                    replace_file(&self.target, &bytes).map_err(|error| error.to_string())
                });
                written
                    .map_err(|cause| exec_datafusion_err!("cannot write {}: {cause}", self.path))?;
                summary(&self.path, points)
            };
            tokio::task::spawn_blocking(work).await.map_err(external)?
        })
    }
}

/// Writes a file atomically, so that an existing picture stays intact until the new one is
/// complete.
fn replace_file(path: &Path, bytes: &[u8]) -> std::io::Result<()> {
    let folder = path.parent().unwrap_or(path);
    std::fs::create_dir_all(folder)?;
    let mut file =
        tempfile::Builder::new().make_in(folder, |path| std::fs::File::create_new(path))?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(path).map(drop).map_err(|failure| failure.error)
}
