//! `mordell load balakrishnan`: the table from its definition, or from its authors' files.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use datafusion::common::{Result, exec_err};
use mordell_arith::{HeightCurve, HeightFamily, MAX_ANALYTIC_CONDUCTOR, Quantity, Watch};
use mordell_formats::bhkssw;
use mordell_udfs::{Context, external};
use rayon::prelude::*;

use super::{MAX_PARTS, clustered, load_in_parts, open_source, recipe, write};
use crate::tables::Scope;

pub(super) const TABLE: &str = "balakrishnan";

/// The list of curves is sorted in memory. The whole published family just fits, in 6 GB.
const MAX_CURVES: usize = 250_000_000;

/// Sieving a family of this height takes a day.
const MAX_HEIGHT: u64 = 1_000_000_000_000_000;

/// What the pass for an analytic rank takes for each curve.
const BYTES_PER_CURVE: usize = 2048;

/// Lists the family, sorts it by conductor, and computes the analytic ranks a part at a time.
pub(crate) async fn build_balakrishnan(
    scope: &Scope,
    max_conductor: u64,
    max_height: u64,
) -> Result<String> {
    if max_conductor > MAX_ANALYTIC_CONDUCTOR || max_height > MAX_HEIGHT {
        return exec_err!(
            "a load goes up to conductor {:e} and height {:e}",
            MAX_ANALYTIC_CONDUCTOR as f64,
            MAX_HEIGHT as f64
        );
    }
    // A conductor is at most the discriminant, and that 32 times the height.
    let surely_kept =
        HeightFamily::new(max_height.min(max_conductor / 32).into()).map_err(external)?;
    check_count((surely_kept.pairs() - surely_kept.pairs() / 100) as usize)?;
    let (context, is_clustered) = (&scope.context, scope.cluster().await?.is_some());
    let mut members = match is_clustered {
        true => clustered::members(scope, max_conductor, max_height).await?,
        false => members(context, max_conductor as i64, max_height)?,
    };
    members.par_sort_unstable_by_key(order);
    let part = async |range: Range<usize>| {
        let members = &members[range];
        if is_clustered {
            return clustered::rank(scope, members).await;
        }
        let curves = members
            .par_iter()
            .map(|member| member.curve())
            .collect::<mordell_arith::Result<Vec<_>>>()
            .map_err(external)?;
        let ranks = context
            .engine
            .evaluate(&curves, &[Quantity::AnalyticRank], &*context.monitor)
            .map_err(external)?;
        let rows = (members, &curves, &ranks[0]).into_par_iter().map(|(&member, curve, &rank)| {
            bhkssw::Row {
                member,
                curve: curve.to_string(),
                rank: Some(rank as u8),
                // The rank was sought among those of the root number's parity.
                root_number: Some(1 - 2 * (rank as i8 % 2)),
            }
        });
        let rows = bhkssw::batch(&rows.collect::<Vec<_>>(), "analytic").map_err(external)?;
        write(context, TABLE, &[rows]).await
    };
    let most =
        if is_clustered { clustered::PART_ROWS } else { context.pass_bytes / BYTES_PER_CURVE };
    let per_part = members.len().div_ceil(4).min(most).max(1);
    let recipe = format!("conductor {max_conductor}, height {max_height}");
    load_in_parts(scope, TABLE, &recipe, (members.len(), per_part), part).await
}

fn members(context: &Context, max_conductor: i64, max_height: u64) -> Result<Vec<HeightCurve>> {
    let family = HeightFamily::new(max_height.into()).map_err(external)?;
    let (task, count) =
        (context.monitor.begin("sieving conductors", family.parts()), AtomicUsize::new(0));
    let parts = (0..family.parts()).into_par_iter().map(|part| {
        task.check().map_err(external)?;
        let members = family.part(part, max_conductor).map_err(external)?;
        task.advance(1.0);
        check_count(count.fetch_add(members.len(), Relaxed))?;
        Ok(members.into_boxed_slice())
    });
    Ok(parts.collect::<Result<Vec<_>>>()?.concat())
}

pub(super) fn check_count(curves: usize) -> Result<()> {
    if curves > MAX_CURVES {
        return exec_err!(
            "a load takes at most {MAX_CURVES} curves; lower --max-conductor or --max-height"
        );
    }
    Ok(())
}

/// Reads the authors' files, and keeps their ranks.
pub(crate) async fn read_balakrishnan(
    scope: &Scope,
    from: &str,
    max_conductor: u64,
    max_height: u64,
) -> Result<String> {
    let context = &scope.context;
    let source = open_source(from)?;
    let files = bhkssw::files(&source, max_height).map_err(external)?;
    let part = async |range: Range<usize>| {
        let mut rows = Vec::new();
        for file in &files[range] {
            context.monitor.check().map_err(external)?;
            let bytes = source.get(file).await.map_err(external)?;
            rows.extend(
                bhkssw::read(&source.place(file), bytes, max_conductor, max_height)
                    .map_err(external)?,
            );
        }
        rows.par_sort_unstable_by_key(|row| order(&row.member));
        write(context, TABLE, &[bhkssw::batch(&rows, "bhkssw").map_err(external)?]).await
    };
    let parts = (files.len(), files.len().div_ceil(MAX_PARTS).max(1));
    let done = load_in_parts(
        scope,
        TABLE,
        &recipe(&source, &files, &[max_conductor, max_height]),
        parts,
        part,
    )
    .await?;
    Ok(format!("{done}, from {} file(s) in {from}", files.len()))
}

fn order(member: &HeightCurve) -> (i64, i64, i64) {
    (member.conductor, member.a4, member.a6)
}
