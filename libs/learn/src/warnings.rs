//! Warns of the reasons to doubt a model that has just been trained.

use crate::examples::Split;
use crate::{Examples, Model, Result, TrainingOptions};

/// The most rows on which a model is evaluated for a warning. The rows are in random order.
const JUDGED_ROWS: usize = 1 << 16;

impl Model {
    /// Returns the warnings about this model, which was trained on `examples` with `options`.
    pub fn warnings(&self, examples: &Examples, options: &TrainingOptions) -> Result<Vec<String>> {
        let split = examples.split(options.validation, options.seed)?;
        let warnings = [
            lopsided_rows(&split, options.validation),
            lopsided_labels(examples, &split),
            self.no_better_than_commonest(examples, &split),
        ];
        Ok(warnings.into_iter().flatten().collect())
    }

    /// Warns unless the model beats always predicting the commonest label, by McNemar's test: the
    /// rows that it gains must outnumber those that it loses by two standard deviations.
    fn no_better_than_commonest(&self, examples: &Examples, split: &Split) -> Option<String> {
        let commonest = Self::decision(&split.counts);
        let is_commonest = |row: u32| usize::from(examples.label(row)) == commonest;
        let (rows, kind) = match split.validation.iter().all(|&row| is_commonest(row)) {
            true => (&split.training, "training"),
            false => (&split.validation, "validation"),
        };
        let rows = &rows[..rows.len().min(JUDGED_ROWS)];
        let mut gained = 0.0f64;
        let mut lost = 0.0;
        for (&row, decision) in rows.iter().zip(self.decisions(examples, rows)) {
            let is_right = decision == usize::from(examples.label(row));
            gained += f64::from(is_right && !is_commonest(row));
            lost += f64::from(!is_right && is_commonest(row));
        }
        let margin = if lost > 0.0 { 2.0 * (gained + lost).sqrt() } else { 0.0 };
        let percent = |count: f64| 100.0 * count / rows.len() as f64;
        let by_commonest = rows.iter().filter(|&&row| is_commonest(row)).count() as f64;
        (gained - lost <= margin).then(|| {
            format!(
                "the model is no better than always giving the commonest label, {commonest}: \
                 it is right on {:.1} % of {} {kind} rows, and that label on {:.1} %",
                percent(by_commonest + gained - lost),
                rows.len(),
                percent(by_commonest)
            )
        })
    }
}

/// Warns if the odds that a row is held out differ from those asked for by more than a factor of 2.
fn lopsided_rows(split: &Split, validation: f64) -> Option<String> {
    let held_out = split.validation.len();
    let all = split.validation.len() + split.training.len();
    let odds = |share: f64| share / (1.0 - share);
    let ratio = odds(held_out as f64 / all as f64) / odds(validation);
    (validation > 0.0 && !(0.5..=2.0).contains(&ratio)).then(|| {
        format!(
            "the split is lopsided: {held_out} of {all} rows are held out, \
             where validation is {validation}"
        )
    })
}

/// Warns if a label occurs in the validation rows but not in the training rows.
fn lopsided_labels(examples: &Examples, split: &Split) -> Option<String> {
    let labels = split.validation.iter().map(|&row| examples.label(row));
    let is_unseen =
        |&label: &u8| split.counts.get(usize::from(label)).is_none_or(|&count| count == 0);
    let label = labels.filter(is_unseen).min()?;
    Some(format!(
        "the split is lopsided: all rows with the label {label} are held out, \
         so the model never gives it"
    ))
}
