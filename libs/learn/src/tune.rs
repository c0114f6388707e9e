//! Searches for a network's shape, learning rate and weight decay, by seeded successive halving.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::error::require;
use crate::{
    Error, Examples, ProgressCallback, Recipe, Report, Result, Trained, TrainingOptions, warnings,
};

/// The factor by which each round divides the number of trials and multiplies the number of rows.
/// The remaining trials are trained again from the start.
const FACTOR: usize = 3;

/// The fewest training rows to which a round is cut. With fewer, its scores would be noise.
const MIN_ROWS: usize = 1000;

/// One choice of options, and its result in the last round that it reached.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Trial {
    /// The options that were tried.
    pub options: TrainingOptions,
    /// The last round that the trial reached, counted from 1.
    pub round: u32,
    /// The report of its training in that round.
    pub report: Report,
}

impl Recipe {
    /// Tries `count` networks of 3 to 6 layers of 8 to 512 units, with learning rates from 10^-4 to
    /// 10^-2 and weight decays from 10^-5 to 10^-1. The other options are those of this recipe.
    ///
    /// Returns the best model and all the trials, the best first. The trials are compared only on
    /// the validation rows.
    pub fn tune(
        &self,
        examples: Examples,
        count: usize,
        progress: ProgressCallback,
    ) -> Result<(Trained, Vec<Trial>)> {
        let base = &self.options;
        require((1..=1000).contains(&count), "trials", "from 1 to 1000", count)?;
        let split = self.split(examples)?;
        require(
            !split.validation.is_empty(),
            "validation",
            "large enough to hold out a row",
            base.validation,
        )?;
        let mut rng = ChaCha8Rng::seed_from_u64(base.seed);
        let draw = |_| {
            let options = TrainingOptions {
                hidden: vec![1 << rng.random_range(3..=9); rng.random_range(3..=6)],
                learning_rate: power_of_ten(rng.random_range(-4.0..-2.0)),
                weight_decay: power_of_ten(rng.random_range(-5.0..-1.0)),
                ..base.clone()
            };
            Trial { options, round: 0, report: Report::new(&split, None) }
        };
        let mut trials: Vec<Trial> = (0..count).map(draw).collect();

        let rounds = count.ilog(FACTOR) + 1;
        let mut best = None;
        for round in 1..=rounds {
            let rows = (split.training.len() / FACTOR.pow(rounds - round)).max(MIN_ROWS);
            let split = split.shortened(examples.targets, rows);
            let alive = count / FACTOR.pow(round - 1);
            best = None;
            for (i, trial) in trials[..alive].iter_mut().enumerate() {
                let progress = |done: f64| {
                    progress(
                        (f64::from(round - 1) + (i as f64 + done) / alive as f64)
                            / f64::from(rounds),
                    )
                };
                trial.round = round;
                trial.report = Report::new(&split, None);
                let recipe = Self { options: trial.options.clone(), ..self.clone() };
                let (model, report) = match recipe.train_on(examples, &split, &progress) {
                    Err(Error::Diverged) => continue,
                    trained => trained?,
                };
                if best.as_ref().is_none_or(|(_, score)| report.validation_score > *score) {
                    best = Some((model, report.validation_score));
                }
                trial.report = report;
            }
            let score = |trial: &Trial| trial.report.validation_score.unwrap_or(f64::MIN);
            trials[..alive].sort_by(|a, b| score(b).total_cmp(&score(a)));
        }
        let (model, _) = best.ok_or(Error::Diverged)?;
        let warnings = warnings::find(&model, examples, &split, base, &|| progress(1.0))?;
        Ok((Trained { model, report: trials[0].report.clone(), warnings }, trials))
    }
}

/// Returns 10^exponent rounded to two significant digits, so that a user can retype a trial's
/// options.
fn power_of_ten(exponent: f64) -> f64 {
    let scale = 10f64.powf(1.0 - exponent.floor());
    (10f64.powf(exponent) * scale).round() / scale
}
