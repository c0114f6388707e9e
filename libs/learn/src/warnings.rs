//! Warns of the reasons to doubt a model that has just been trained.

use crate::model::GoOn;
use crate::split::Split;
use crate::{Examples, Model, Result, TrainingOptions};

/// The most rows on which a model is evaluated for a warning. The rows are in random order.
const JUDGED_ROWS: usize = 1 << 16;

/// Returns the warnings about a model that was trained on this split of the examples.
pub(crate) fn find(
    model: &Model,
    examples: Examples,
    split: &Split,
    options: &TrainingOptions,
    go_on: GoOn,
) -> Result<Vec<String>> {
    let useless = match model.is_regression() {
        true => no_better_than_mean(model, examples, split, go_on)?,
        false => no_better_than_commonest(model, examples, split, go_on)?,
    };
    let warnings =
        [lopsided_rows(split, options.validation), lopsided_labels(examples, split), useless];
    Ok(warnings.into_iter().flatten().collect())
}

/// Warns unless a regression explains a hundredth of the variance.
fn no_better_than_mean(
    model: &Model,
    examples: Examples,
    split: &Split,
    go_on: GoOn,
) -> Result<Option<String>> {
    let (rows, kind) = match split.validation.len() {
        0 | 1 => (&split.training, "training"),
        _ => (&split.validation, "validation"),
    };
    let rows = &rows[..rows.len().min(JUDGED_ROWS)];
    let score = model.score(examples, rows, go_on)?.main().unwrap_or(0.0);
    Ok((score < 0.01).then(|| {
        format!("the model is hardly better than always giving the mean: its R² is {score:.3} on {} {kind} rows", rows.len())
    }))
}

/// Warns unless the model beats always predicting the commonest label, by McNemar's test: the
/// rows that it gains must outnumber those that it loses by two standard deviations.
fn no_better_than_commonest(
    model: &Model,
    examples: Examples,
    split: &Split,
    go_on: GoOn,
) -> Result<Option<String>> {
    let commonest = Model::decision(&split.counts);
    let class = |row: usize| usize::from(examples.targets.classes()[row]);
    let is_commonest = |row: u32| class(row as usize) == commonest;
    let (rows, kind) = match split.validation.iter().all(|&row| is_commonest(row)) {
        true => (&split.training, "training"),
        false => (&split.validation, "validation"),
    };
    let rows = &rows[..rows.len().min(JUDGED_ROWS)];
    let mut gained = 0.0f64;
    let mut lost = 0.0;
    model.for_each_prediction(examples, rows, go_on, |row, probabilities| {
        let is_right = Model::decision(probabilities) == class(row);
        gained += f64::from(is_right && class(row) != commonest);
        lost += f64::from(!is_right && class(row) == commonest);
    })?;
    let commonest = &model.labels()[commonest];
    let margin = if lost > 0.0 { 2.0 * (gained + lost).sqrt() } else { 0.0 };
    let percent = |count: f64| 100.0 * count / rows.len() as f64;
    let by_commonest = rows.iter().filter(|&&row| is_commonest(row)).count() as f64;
    Ok((gained - lost <= margin).then(|| {
        format!(
            "the model is no better than always giving the commonest label, {commonest}: \
                 it is right on {:.1} % of {} {kind} rows, and that label on {:.1} %",
            percent(by_commonest + gained - lost),
            rows.len(),
            percent(by_commonest)
        )
    }))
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
fn lopsided_labels(examples: Examples, split: &Split) -> Option<String> {
    let held_out = examples.targets.counts(&split.validation);
    let class = held_out
        .iter()
        .zip(&split.counts)
        .position(|(&held_out, &seen)| held_out > 0 && seen == 0)?;
    let label = &examples.targets.labels()[class];
    Some(format!(
        "the split is lopsided: all rows with the label {label} are held out, \
         so the model never gives it"
    ))
}
