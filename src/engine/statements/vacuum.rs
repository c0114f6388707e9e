//! Implements `VACUUM`.

use chrono::{DateTime, Months, TimeDelta, Utc};
use datafusion::arrow::compute::kernels::cast_utils::parse_interval_month_day_nano;
use datafusion::common::{Result, plan_datafusion_err};
use mordell_arith::excerpt;
use mordell_udfs::{Context, external};

use crate::engine::outcome::{Command, Outcome};

/// Runs `VACUUM`. `retain` is the length of the history to keep, such as "7 days".
pub(crate) async fn vacuum(context: &Context, retain: Option<&str>) -> Result<Outcome> {
    let since = retain.map(start_of_retention).transpose()?;
    let (files, bytes) = context.lease.vacuum_retaining(since).await.map_err(external)?;
    Ok(Command::Vacuum.done(format!("removed {files} file(s), {}", indicatif::DecimalBytes(bytes))))
}

/// Returns the time that lies a length such as "7 days" in the past.
pub(crate) fn start_of_retention(length: &str) -> Result<DateTime<Utc>> {
    let start = || {
        // Arrow would choose a unit for a bare number.
        let has_unit = length.trim_end().ends_with(char::is_alphabetic);
        let interval = parse_interval_month_day_nano(length).ok().filter(|_| has_unit)?;
        let days = TimeDelta::try_days(u32::try_from(interval.days).ok()?.into())?;
        let rest = Some(interval.nanoseconds).filter(|&it| it >= 0).map(TimeDelta::nanoseconds)?;
        let months = Months::new(interval.months.try_into().ok()?);
        Utc::now().checked_sub_months(months)?.checked_sub_signed(days + rest)
    };
    start().ok_or_else(|| {
        plan_datafusion_err!(
            "RETAIN takes a length of time such as '7 days', found '{}'",
            excerpt(length)
        )
    })
}
