//! The steps that `train` and `tune` share: collecting labelled rows, and storing the model.

use std::ops::ControlFlow;

use datafusion::common::{Result, exec_datafusion_err, exec_err, plan_err};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use futures::TryStreamExt;
use mordell_arith::Progress;
use mordell_catalog::{Manifest, ModelEntry};
use mordell_learn::{Error, Examples, MAX_LABEL, Model, ProgressCallback, Report, TrainingOptions};

use super::arguments::Arguments;
use super::features;
use crate::plan::OperatorInput;
use crate::values::{ParsedInteger, integers};
use crate::{builtin, external};

/// The most numbers in a row of features. It is enough for the traces at all primes up to 10^6.
const MAX_WIDTH: usize = 1 << 17;

/// The memory reserved for each input of the model. It covers the input's weights, their gradients
/// and moments, and its values in the mini-batches.
const BYTES_PER_INPUT: usize = 4 << 10;

/// The memory reserved for each row besides its features. It covers the label, and the row's
/// indices in the validation split and in the sampling.
const BYTES_PER_ROW: usize = 32;

/// The label and the features on which a model is trained, with its name and its kind.
#[derive(Debug)]
pub(super) struct TrainingSpec {
    pub name: String,
    pub kind: String,
    label: String,
    features: Vec<String>,
}

/// A trained model, with the facts about its training that are stored beside it.
pub(super) struct TrainedModel {
    pub model: Model,
    /// The settings with which the model's warnings are computed.
    pub training: TrainingOptions,
    /// The options that apply to this kind of model, as the manifest records them.
    pub options: serde_json::Value,
    pub report: Report,
}

/// Returns the defaults in `options`, overridden by the options that the call gives.
pub(super) fn training_options(
    arguments: &mut Arguments,
    mut options: TrainingOptions,
) -> Result<TrainingOptions> {
    arguments.set("hidden", &mut options.hidden)?;
    arguments.set("epochs", &mut options.epochs)?;
    arguments.set("learning_rate", &mut options.learning_rate)?;
    arguments.set("weight_decay", &mut options.weight_decay)?;
    arguments.set("validation", &mut options.validation)?;
    options.batch_size = arguments.optional("batch_size")?;
    options.seed = arguments.optional::<usize>("seed")?.unwrap_or(0) as u64;
    options.check().map_err(external)?;
    Ok(options)
}

impl TrainingSpec {
    /// Reads the specification from the arguments, and returns it with the plan of the training
    /// rows. The columns of that plan are the label and then the features.
    pub fn plan(
        arguments: &mut Arguments,
        kind: &str,
        features: Vec<String>,
    ) -> Result<(Self, LogicalPlan)> {
        arguments.context()?.access.check_write(arguments.entry.name())?;
        let name: String = arguments.required("name")?;
        if name.is_empty() || name == builtin::NAME {
            return plan_err!("a model cannot be named '{name}'");
        } else if features.is_empty() {
            return plan_err!("features must list at least one expression");
        }
        let input = arguments.input()?;
        let label = arguments.optional("label")?.unwrap_or_else(|| "rank".to_owned());
        let mut columns = vec![arguments.expression("the label", &label, &input)?.alias("label")];
        for sql in &features {
            columns.push(
                features::plan(arguments, sql, &input)?.alias(format!("feature_{}", columns.len())),
            );
        }
        let input = LogicalPlanBuilder::from(input).project(columns)?.build()?;
        Ok((Self { name, kind: kind.into(), label, features }, input))
    }

    /// Collects the input's rows, calls `learn` to train a model on them, and stores the model.
    /// Returns the second value that `learn` returns.
    pub async fn run<T: Send + 'static>(
        &self,
        OperatorInput { input, context, pool, .. }: OperatorInput,
        learn: impl FnOnce(&Examples, ProgressCallback) -> mordell_learn::Result<(TrainedModel, T)>
        + Send
        + 'static,
    ) -> Result<T> {
        let memory = MemoryConsumer::new(format!("training {}", self.name)).register(&pool);
        let (examples, features) = self.gather(input, &memory).await?;
        let task = context.monitor.begin(format!("training {}", self.name), 1);
        let progress = move |fraction| {
            task.set_done(fraction);
            if task.cancelled() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        // The scope moves the training to a rayon thread, so that each of its many small parallel
        // steps does not have to wake a thread outside the pool.
        let work = move || {
            rayon::scope(|_| {
                let (learned, result) = learn(&examples, &progress)?;
                Ok::<_, Error>((
                    learned.model.warnings(&examples, &learned.training)?,
                    learned,
                    result,
                ))
            })
        };
        let (warnings, TrainedModel { model, options, report, .. }, result) =
            tokio::task::spawn_blocking(work).await.map_err(external)?.map_err(external)?;
        for warning in warnings {
            context.monitor.warn(format!("training {}: {warning}", self.name));
        }

        let bytes = model.to_bytes().map_err(external)?;
        let (path, crc32) = context.lease.put_model(&self.name, bytes).await.map_err(external)?;
        let entry = ModelEntry {
            path,
            crc32,
            kind: self.kind.clone(),
            label: self.label.clone(),
            features,
            options,
            training_rows: report.training_rows,
            validation_rows: report.validation_rows,
            validation_mcc: report.validation_mcc,
            trained_at: chrono::Utc::now(),
        };
        let store = |manifest: &mut Manifest| {
            manifest.models.insert(self.name.clone(), entry.clone());
            Ok(())
        };
        context.commit(store).await?;
        Ok(result)
    }

    /// Reads the whole input, and returns the examples with the SQL and the width of each feature.
    async fn gather(
        &self,
        mut input: SendableRecordBatchStream,
        memory: &MemoryReservation,
    ) -> Result<(Examples, Vec<(String, usize)>)> {
        let mut gathered = None;
        while let Some(batch) = input.try_next().await? {
            let labels = batch.column(0);
            let columns = &batch.columns()[1..];
            if labels.is_empty() {
                continue;
            }
            let (examples, features) = match &mut gathered {
                Some(gathered) => gathered,
                None => {
                    let widths = columns.iter().map(features::width).collect::<Result<Vec<_>>>()?;
                    let width = widths.iter().sum();
                    if width > MAX_WIDTH {
                        return exec_err!(
                            "the features give {width} numbers a row, and a model takes at \
                             most {MAX_WIDTH}"
                        );
                    }
                    memory.try_grow(BYTES_PER_INPUT * width)?;
                    let examples = Examples::new(width);
                    gathered.insert((
                        examples,
                        self.features.iter().cloned().zip(widths).collect::<Vec<_>>(),
                    ))
                }
            };
            let missing_feature = |sql: &str| {
                exec_err!(
                    "the feature '{sql}' is NULL or empty in a training row; filter such rows out"
                )
            };
            if let Some((sql, _)) = features.iter().find(|(_, width)| *width == 0) {
                return missing_feature(sql);
            }
            let width: usize = features.iter().map(|(_, width)| width).sum();
            memory.try_grow(labels.len() * (BYTES_PER_ROW + size_of::<f32>() * width))?;
            let rows = features::rows(features, columns)?;
            if let Some(&feature) = rows.nulls.iter().flatten().next() {
                return missing_feature(&self.features[feature]);
            }
            examples.extend(
                &rows.numbers,
                &integers(labels)?
                    .into_iter()
                    .map(|label| self.class(label))
                    .collect::<Result<Vec<_>>>()?,
            );
        }
        gathered.ok_or_else(|| external(Error::NoRows))
    }

    /// Converts a label to a class, or fails unless it is an integer from 0 to `MAX_LABEL`.
    fn class(&self, label: Option<ParsedInteger>) -> Result<u8> {
        let in_range = |n: i128| {
            u8::try_from(n).ok().filter(|&class| class <= MAX_LABEL).ok_or_else(|| n.to_string())
        };
        label.unwrap_or_else(|| Err("NULL".into())).and_then(in_range).map_err(|found| {
            exec_datafusion_err!(
                "the label '{}' must be a whole number from 0 to {MAX_LABEL}, found {found}",
                self.label
            )
        })
    }
}
