//! Computes when a job is due, from its cron schedule and time zone, or sooner after a failure.

use chrono::{DateTime, TimeDelta, Timelike, Utc};
use chrono_tz::Tz;
use croner::Cron;
use croner::parser::{CronParser, FixedTimeRule};
use datafusion::common::{Result, plan_datafusion_err};
use mordell_arith::excerpt;
use mordell_catalog::Job;

/// The delay in seconds before each retry. After the last retry, a job waits for its next scheduled
/// time.
const RETRY_DELAYS: [i64; 4] = [5, 20, 80, 320];

/// A cron schedule in a time zone.
pub(super) struct Schedule {
    pattern: Cron,
    zone: Tz,
}

impl Schedule {
    pub fn new(cron: &str, time_zone: &str) -> Result<Self> {
        // With this rule, '0,30 2 * * *' still runs when daylight saving time skips its hour, as
        // '30 2 * * *' does.
        let parser = CronParser::builder().fixed_time_rule(FixedTimeRule::NoWildcard).build();
        let pattern = parser.parse(cron).map_err(|cause| {
            plan_datafusion_err!(
                "the schedule '{}' is not minute, hour, day, month and weekday, \
                 such as '0 3 * * *': {cause}",
                excerpt(cron)
            )
        })?;
        let zone = time_zone.parse().map_err(|_| {
            plan_datafusion_err!(
                "there is no time zone '{}'; write one as 'Europe/Zagreb' or 'UTC'",
                excerpt(time_zone)
            )
        })?;
        Ok(Self { pattern, zone })
    }

    /// Returns the first scheduled time after `time`.
    pub fn after(&self, time: DateTime<Utc>) -> Option<DateTime<Utc>> {
        let local = time.with_nanosecond(0)?.with_timezone(&self.zone);
        self.pattern.find_next_occurrence(&local, false).ok().map(|next| next.to_utc())
    }
}

/// Returns the first time in a job's schedule after `time`.
pub(super) fn next_time(job: &Job, time: DateTime<Utc>) -> Option<DateTime<Utc>> {
    Schedule::new(&job.schedule, &job.time_zone).ok()?.after(time)
}

/// Sets when a job is next due after a run. The run covers every scheduled time up to `started`, so
/// missed times are not made up. A failed run is retried if the retry comes before the next
/// scheduled time.
pub(super) fn reschedule(job: &mut Job, started: DateTime<Utc>, failed_at: Option<DateTime<Utc>>) {
    let scheduled = next_time(job, started);
    let wait = RETRY_DELAYS.get(job.failures as usize).map(|&seconds| TimeDelta::seconds(seconds));
    let retry = failed_at.zip(wait).map(|(time, wait)| time + wait);
    (job.due_at, job.failures) =
        match retry.filter(|&retry| scheduled.is_none_or(|next| retry < next)) {
            Some(retry) => (Some(retry), job.failures + 1),
            None => (scheduled, 0),
        };
}

#[cfg(test)]
mod tests {
    use super::*;

    fn time(text: &str) -> DateTime<Utc> {
        format!("{text}Z").parse().unwrap()
    }

    /// Zagreb's clocks go from 02:00 to 03:00 on 29 March 2026, and back on 25 October.
    #[test]
    fn a_nightly_job_runs_once_on_the_nights_that_the_clocks_change() {
        let schedule = Schedule::new("30 2 * * *", "Europe/Zagreb").unwrap();
        for (from, expected) in [
            ("2026-03-28T01:30:00.2", "2026-03-29T01:00:00"),
            ("2026-03-29T01:00:00", "2026-03-30T00:30:00"),
            ("2026-10-24T00:30:00", "2026-10-25T00:30:00"),
            ("2026-10-25T00:30:01", "2026-10-26T01:30:00"),
            ("2026-10-25T01:10:00", "2026-10-26T01:30:00"),
        ] {
            assert_eq!(schedule.after(time(from)), Some(time(expected)), "after {from}");
        }
    }

    #[test]
    fn several_times_in_the_skipped_hour_run_once() {
        let schedule = Schedule::new("0,30 2 28 3 *", "Europe/Zagreb").unwrap();
        let first = schedule.after(time("2026-12-01T00:00:00")).unwrap();
        assert_eq!(first, time("2027-03-28T01:00:00"));
        assert_eq!(schedule.after(first), Some(time("2028-03-28T00:00:00")));
    }

    #[test]
    fn retries_back_off_and_then_give_way_to_the_schedule() {
        let mut job = Job {
            schedule: "0 3 * * *".into(),
            time_zone: "UTC".into(),
            sql: Default::default(),
            reads: Default::default(),
            settings: Default::default(),
            due_at: None,
            failures: 0,
            allowed_folders: None,
            is_paused: false,
            resume_at: 0,
            resume_until: None,
        };
        let mut now = time("2026-01-01T03:00:00");
        for wait in [5, 20, 80, 320, 86_400 - 425, 5] {
            reschedule(&mut job, now, Some(now));
            now += TimeDelta::seconds(wait);
            assert_eq!(job.due_at, Some(now));
        }
    }
}
