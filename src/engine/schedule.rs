//! When a job is due: by cron's syntax in a time zone, and sooner after a failure.

use chrono::{DateTime, TimeDelta, Timelike, Utc};
use chrono_tz::Tz;
use croner::Cron;
use croner::parser::{CronParser, FixedTimeRule};
use datafusion::common::{Result, plan_datafusion_err};
use mordell_arith::excerpt;
use mordell_catalog::Job;

/// The seconds before each retry. After the last, a job waits for its next scheduled time.
const RETRIES: [i64; 4] = [5, 20, 80, 320];

pub(super) struct Schedule(Cron, Tz);

impl Schedule {
    pub fn new(cron: &str, time_zone: &str) -> Result<Self> {
        // Then '0,30 2 * * *' runs when the clocks skip its hour, as '30 2 * * *' does.
        let parser = CronParser::builder().fixed_time_rule(FixedTimeRule::NoWildcard).build();
        let pattern = parser.parse(cron).map_err(|cause| {
            plan_datafusion_err!(
                "the schedule '{}' is not minute, hour, day, month and weekday, such as '0 3 * * *': {cause}",
                excerpt(cron)
            )
        })?;
        let zone = time_zone.parse().map_err(|_| {
            plan_datafusion_err!(
                "there is no time zone '{}'; write one as 'Europe/Zagreb' or 'UTC'",
                excerpt(time_zone)
            )
        })?;
        Ok(Self(pattern, zone))
    }

    /// The first scheduled time after `time`.
    pub fn after(&self, time: DateTime<Utc>) -> Option<DateTime<Utc>> {
        let local = time.with_nanosecond(0)?.with_timezone(&self.1);
        self.0.find_next_occurrence(&local, false).ok().map(|next| next.to_utc())
    }
}

/// Sets when a job is due again after a run. All times missed before it `started` count as served.
pub(super) fn plan_next(job: &mut Job, started: DateTime<Utc>, failed_at: Option<DateTime<Utc>>) {
    let scheduled =
        Schedule::new(&job.schedule, &job.time_zone).ok().and_then(|it| it.after(started));
    let wait = RETRIES.get(job.failures as usize).map(|&seconds| TimeDelta::seconds(seconds));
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
        let (schedule, time_zone) = ("0 3 * * *".into(), "UTC".into());
        let (sql, reads, settings) = Default::default();
        let mut job = Job { schedule, time_zone, sql, reads, settings, due_at: None, failures: 0 };
        let mut now = time("2026-01-01T03:00:00");
        for wait in [5, 20, 80, 320, 86_400 - 425, 5] {
            plan_next(&mut job, now, Some(now));
            now += TimeDelta::seconds(wait);
            assert_eq!(job.due_at, Some(now));
        }
    }
}
