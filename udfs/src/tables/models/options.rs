//! Reads the options that `train`, `tune` and `compare` share.

use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::LogicalPlan;
use mordell_arith::quantities::KNOTS;
use mordell_learn::{Device, Kind, Parity, Recipe, TrainingOptions};
use serde_json::{Value, json};

use super::traces::TraceInputs;
use crate::external;
use crate::tables::arguments::Arguments;

/// The SQL of the root number, as a column and as it is computed from a curve.
const ROOT_NUMBERS: [&str; 2] = ["root_number", "root_number(curve)"];

/// The options of gradient descent.
const DESCENT: [&str; 5] = ["epochs", "batch_size", "learning_rate", "weight_decay", "device"];

/// A model that is to be trained, as far as the options of a call describe it.
#[derive(Debug, Clone)]
pub(super) struct ModelOptions {
    /// The value of the option `kind`.
    pub kind: String,
    /// The recipe, whose parity is not yet tied to a feature.
    pub recipe: Recipe,
    /// Whether the option `parity` asks for the root number.
    pub needs_root_number: bool,
    /// The features, if this kind of model prescribes them.
    pub features: Option<Vec<String>>,
    /// The traces that are computed during training, if this kind of model reads them.
    pub traces: Option<TraceInputs>,
    /// The options that apply to this kind of model, as the manifest records them.
    pub record: Value,
}

impl ModelOptions {
    pub fn read(arguments: &mut Arguments) -> Result<Self> {
        let name = arguments.optional("kind")?.unwrap_or_else(|| "mlp".to_owned());
        let mut record = json!({});
        let mut features = None;
        let mut traces = None;
        let (kind, defaults, own_options): (_, _, &[&str]) = match name.as_str() {
            "mlp" => (Kind::Mlp, TrainingOptions::default(), &["features", "hidden"]),
            "rectangles" => (Kind::Rectangles, TrainingOptions::default(), &["features"]),
            "learned_sum" => {
                let depends_on_size = arguments.optional("conductor_dependent")?.unwrap_or(false);
                record["conductor_dependent"] = depends_on_size.into();
                features = Some(
                    ["log10(conductor::DOUBLE)", "trace_projections(curve)"]
                        .map(String::from)
                        .into(),
                );
                // The k-th of the n primes, from k = 1, has the position −1 + 2k/n.
                let prime_count = (KNOTS[KNOTS.len() - 1] + 1) as f32;
                let positions =
                    KNOTS.map(|index| 2.0 * (index + 1) as f32 / prime_count - 1.0).into();
                (
                    Kind::LearnedSum { positions, depends_on_size },
                    TrainingOptions::for_learned_sum(),
                    &["hidden"],
                )
            }
            "cnn" => {
                let inputs = TraceInputs::read(arguments)?;
                record = inputs.record();
                features = Some(inputs.features());
                (Kind::Cnn(traces.insert(inputs).network()?), TrainingOptions::for_cnn(), &[])
            }
            _ => {
                return plan_err!(
                    "kind must be 'mlp', 'cnn', 'rectangles' or 'learned_sum', found '{name}'"
                );
            }
        };
        let is_network = !matches!(kind, Kind::Rectangles);
        let of_some_kinds = [
            "features",
            "hidden",
            "conductor_dependent",
            "bound",
            "channels",
            "kernel_size",
            "scaling",
        ];
        let mut inapplicable = of_some_kinds
            .iter()
            .filter(|option| !own_options.contains(option))
            .chain(DESCENT.iter().filter(|_| !is_network));
        if let Some(option) = inapplicable.find(|&&option| arguments.values.contains_key(option)) {
            return plan_err!("a model of kind '{name}' takes no {option}");
        }

        let options = descent_options(arguments, defaults)?;
        if let (Some(traces), Some(batch_size)) = (traces, options.batch_size) {
            traces.check_batch_size(batch_size)?;
        }
        let device = arguments
            .choice("device", &[("cpu", Device::Cpu), ("cuda", Device::Cuda)])?
            .unwrap_or_default();
        device.check().map_err(external)?;
        let needs_root_number =
            arguments.choice("parity", &[("root_number", true), ("none", false)])?;
        if let Some(is_used) = needs_root_number {
            record["parity"] = if is_used { "root_number" } else { "none" }.into();
        }
        let parity = if needs_root_number.is_some() { Parity::Ignored } else { Parity::Detected };
        let recipe = Recipe { kind, options, parity, device };
        Ok(Self {
            kind: name,
            recipe,
            needs_root_number: needs_root_number == Some(true),
            features,
            traces,
            record,
        })
    }

    /// Returns the record of the options, for a model that was trained with `descent`.
    pub fn record_with(&self, descent: &TrainingOptions) -> Value {
        let mut record = self.record.clone();
        let applies = |option: &str| match self.recipe.kind {
            Kind::Rectangles => option == "validation" || option == "seed",
            Kind::Cnn(_) => option != "hidden",
            _ => true,
        };
        for (option, value) in
            json!(descent).as_object().into_iter().flatten().filter(|(option, _)| applies(option))
        {
            record[option] = value.clone();
        }
        record
    }

    /// Returns the index of the root number in `features`, if the option `parity` asks for it. It is
    /// appended if it is missing: as the input's column if there is one, or else computed.
    pub fn add_root_number(
        &self,
        features: &mut Vec<String>,
        input: &LogicalPlan,
    ) -> Option<usize> {
        let is_root_number =
            |sql: &String| ROOT_NUMBERS.contains(&sql.replace(' ', "").to_lowercase().as_str());
        self.needs_root_number.then(|| {
            features.iter().position(is_root_number).unwrap_or_else(|| {
                let [column, computed] = ROOT_NUMBERS;
                let has_column = input.schema().has_column_with_unqualified_name(column);
                features.push(if has_column { column } else { computed }.into());
                features.len() - 1
            })
        })
    }

    /// Returns the recipe for features of these widths. `root_number` is the index of one of them.
    pub fn recipe_for(
        &self,
        widths: impl Iterator<Item = usize>,
        root_number: Option<usize>,
    ) -> Recipe {
        let parity =
            root_number.map_or(self.recipe.parity, |index| Parity::From(widths.take(index).sum()));
        Recipe { parity, ..self.recipe.clone() }
    }
}

/// Returns the defaults in `options`, overridden by the options that the call gives.
fn descent_options(
    arguments: &mut Arguments,
    mut options: TrainingOptions,
) -> Result<TrainingOptions> {
    arguments.set("hidden", &mut options.hidden)?;
    arguments.set("epochs", &mut options.epochs)?;
    arguments.set("learning_rate", &mut options.learning_rate)?;
    arguments.set("weight_decay", &mut options.weight_decay)?;
    arguments.set("validation", &mut options.validation)?;
    options.batch_size = arguments.optional("batch_size")?.or(options.batch_size);
    options.seed = arguments.optional::<usize>("seed")?.unwrap_or(0) as u64;
    options.check().map_err(external)?;
    Ok(options)
}

/// Reads the option `task`, and returns whether it asks for a regression.
pub(super) fn is_regression(arguments: &mut Arguments) -> Result<bool> {
    Ok(arguments
        .choice("task", &[("classification", false), ("regression", true)])?
        .unwrap_or(false))
}
