//! Implements `SET` and `RESET`, and saves and restores the settings of materialized views and
//! jobs.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::timezone::Tz;
use datafusion::common::config::{ConfigExtension, ConfigField, ConfigOptions};
use datafusion::common::{Result, extensions_options, plan_datafusion_err, plan_err};
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::prelude::SessionConfig;

use crate::engine::cluster_setting::PartitionRows;
use crate::engine::guards;
use crate::engine::namespace::{CATALOG, SCHEMA};

pub(crate) const TIME_ZONE: &str = "datafusion.execution.time_zone";

const TIMEOUT: &str = "statement_timeout";

/// The prefixes of the settings that can change a query's rows. Materialized views and jobs save
/// these settings.
const SAVED_PREFIXES: [&str; 3] =
    [TIME_ZONE, "datafusion.execution.enable_ansi_mode", "datafusion.sql_parser."];

extensions_options! {
    /// Postgres's settings that DataFusion lacks.
    struct Postgres {
        /// The time after which a statement is cancelled, or 0 for none
        statement_timeout: String, default = "0".into()
    }
}

impl ConfigExtension for Postgres {
    const PREFIX: &'static str = "session";
}

/// Returns the settings of a new session.
pub(crate) fn defaults() -> SessionConfig {
    let mut config = SessionConfig::new()
        .with_default_catalog_and_schema(CATALOG, SCHEMA)
        .with_create_default_catalog_and_schema(false)
        .with_information_schema(true)
        .with_option_extension(PartitionRows::default())
        .with_option_extension(Postgres::default())
        // Our costly functions use all the cores by themselves. Repartitioning their batches would
        // also undo an ORDER BY that ran before them.
        .with_round_robin_repartition(false)
        .with_target_partitions(rayon::current_num_threads());
    config.options_mut().sql_parser.map_string_types_to_utf8view = false;
    guards::configure(config.options_mut());
    config
}

/// Returns DataFusion's name for a setting that Postgres knows by a shorter name. Other names are
/// returned unchanged.
pub(crate) fn full_name(name: &str) -> &str {
    if name == "timezone" { TIME_ZONE } else { name }
}

/// Validates a value and assigns it to a setting.
pub(crate) fn set(state: &mut SessionState, name: &str, value: &str) -> Result<()> {
    let name = full_name(name);
    if name == TIME_ZONE && value.parse::<Tz>().is_err() {
        return plan_err!(
            "there is no time zone '{value}'; write one as 'Europe/Zagreb', 'UTC' or '+01:00'"
        );
    }
    assign(state.config_mut().options_mut(), name, value)?;
    update_functions(state)
}

fn assign(options: &mut ConfigOptions, name: &str, value: &str) -> Result<()> {
    if name != TIMEOUT {
        return options.set(name, value);
    }
    duration(value)?;
    options.extensions.insert(Postgres { statement_timeout: value.into() });
    Ok(())
}

/// Resets each setting whose name `is_chosen` accepts to its value in `initial`.
pub(crate) fn reset(
    state: &mut SessionState,
    initial: &ConfigOptions,
    is_chosen: impl Fn(&str) -> bool,
) -> Result<()> {
    let current = state.config_options().entries();
    let options = state.config_mut().options_mut();
    for entry in
        initial.entries().into_iter().filter(|it| is_chosen(&it.key) && !current.contains(it))
    {
        match entry.value {
            Some(value) => assign(options, &entry.key, &value)?,
            None => ConfigField::reset(options, &entry.key)?,
        }
    }
    update_functions(state)
}

/// Returns the settings that can change a query's rows and that differ from their defaults.
pub(crate) fn to_save(state: &SessionState) -> BTreeMap<String, String> {
    let default_entries = defaults().options().entries();
    let changed = state
        .config_options()
        .entries()
        .into_iter()
        .filter(|it| is_saved(&it.key) && !default_entries.contains(it));
    changed.filter_map(|entry| Some((entry.key, entry.value?))).collect()
}

/// Replaces the session's settings that can change a query's rows with those from [`to_save`].
pub(crate) fn restore(state: &mut SessionState, saved: &BTreeMap<String, String>) -> Result<()> {
    reset(state, defaults().options(), is_saved)?;
    saved.iter().try_for_each(|(name, value)| set(state, name, value))
}

fn is_saved(name: &str) -> bool {
    SAVED_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
}

/// Returns the time that a statement may take, if there is a limit.
pub(crate) fn timeout(state: &SessionState) -> Option<Duration> {
    let setting = state.config_options().extensions.get::<Postgres>()?;
    duration(&setting.statement_timeout).ok().filter(|time| !time.is_zero())
}

/// Parses a duration, which is a number of milliseconds or a number with one of Postgres's units.
fn duration(text: &str) -> Result<Duration> {
    let units =
        [("ms", 1e-3), ("s", 1.0), ("min", 60.0), ("h", 3600.0), ("d", 86400.0), ("", 1e-3)];
    let read = |(unit, seconds): (&str, f64)| {
        Duration::try_from_secs_f64(
            text.trim().strip_suffix(unit)?.trim().parse::<f64>().ok()? * seconds,
        )
        .ok()
    };
    units.into_iter().find_map(read).ok_or_else(|| {
        plan_datafusion_err!(
            "statement_timeout must be milliseconds, or a time such as '30s' or '5min', \
             found '{text}'"
        )
    })
}

/// Rebuilds the functions that hold a copy of a setting, as `now()` does of the time zone.
fn update_functions(state: &mut SessionState) -> Result<()> {
    let functions = state.scalar_functions().values();
    let updated: Vec<_> =
        functions.filter_map(|it| it.inner().with_updated_config(state.config_options())).collect();
    updated.into_iter().try_for_each(|function| state.register_udf(Arc::new(function)).map(drop))
}
