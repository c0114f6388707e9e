//! The walk up the primes: for each few of them, choose an engine and feed every chunk its traces.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;

use super::chunk::Chunk;
use super::needs::{Job, Needs};
use super::{Engine, Tile};
use crate::lseries::LeadingTerm;
use crate::primes::primes_to;
use crate::traces::logarithms::Logarithms;
use crate::traces::residues::{BLOCK, Limbs};
use crate::traces::table::{PRIME_LIMIT, Table};
use crate::traces::{Fibre, bsgs, count};
use crate::vector::vectorised;
use crate::{Progress, Result};

/// Enough curves to repay bringing a prime's tables into the L2 cache.
const CHUNK: usize = 1 << 16;

/// Primes in a tile of look-ups. The traces of one chunk then take 4 MB, and stay in L3.
const TABLES_PER_TILE: usize = 16;

/// Traces in a tile of baby-step giant-step: some tens of milliseconds of work.
const COUNTS_PER_TILE: usize = 1 << 17;

/// How to find traces.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(not(test), expect(dead_code, reason = "tests force each engine in turn"))]
pub(crate) enum Method {
    Cheapest,
    Tables,
    Counting,
}

/// The tables that an engine keeps. Every pass starts at p = 2, so the first ones to come stay.
pub(super) struct Shelf {
    tables: HashMap<u32, Arc<Table>>,
    free_bytes: usize,
}

impl Shelf {
    pub fn new(bytes: usize) -> Self {
        Self { tables: HashMap::new(), free_bytes: bytes }
    }
}

/// The chunks of a batch after the last prime.
pub(super) struct Finished<'a> {
    chunks: Vec<Chunk<'a>>,
    chunk_size: usize,
    /// For each job, its place in the order of the chunks.
    places: Vec<usize>,
}

impl Finished<'_> {
    pub fn place(&self, job: usize) -> (&Chunk<'_>, usize) {
        (&self.chunks[self.places[job] / self.chunk_size], self.places[job] % self.chunk_size)
    }

    pub fn leading_term(&self, job: usize) -> Option<LeadingTerm> {
        let (chunk, i) = self.place(job);
        chunk.series.last()?.leading_term(i, chunk.curves[i])
    }
}

impl Engine {
    /// Gathers what `needs` asks of `jobs`, and reports `rows` curves of progress on the way.
    pub(super) fn walk<'a>(
        &self,
        jobs: &[Job<'a>],
        needs: &Needs,
        rows: f64,
        progress: &dyn Progress,
    ) -> Result<Finished<'a>> {
        let mut batch = arrange(jobs, needs);
        let reach = jobs.iter().map(|job| needs.reach(job)).max().unwrap_or(0);
        let mut primes = primes_to(reach).peekable();
        let buffers = Mutex::new(Vec::new());
        while let Some(&first) = primes.peek() {
            progress.check()?;
            let active: usize = batch.chunks.iter().map(|chunk| chunk.active(first)).sum();
            let use_tables = self.prefers_table(first, active);
            // A tile ends before p doubles, so that the choice made at its start still holds.
            let length =
                if use_tables { TABLES_PER_TILE } else { COUNTS_PER_TILE.div_ceil(active) };
            let end = if use_tables { PRIME_LIMIT.min(2 * first) } else { (2 * first).max(5) };
            let tile: Vec<u32> =
                std::iter::from_fn(|| primes.next_if(|&p| p < end)).take(length).collect();
            let tables = if use_tables { self.tables(&tile)? } else { Vec::new() };
            batch.chunks.par_iter_mut().with_max_len(1).try_for_each(|chunk| {
                let mut traces = lock(&buffers).pop().unwrap_or_default();
                self.feed(chunk, &tile, &tables, &mut traces, progress)?;
                lock(&buffers).push(traces);
                Ok(())
            })?;
            let next = primes.peek().map_or(reach + 2, |&p| p);
            progress.advance(rows * f64::from(next - first) / f64::from(reach));
        }
        batch.chunks.par_iter_mut().try_for_each(|chunk| {
            chunk.finish(self.arch);
            progress.check()
        })?;
        Ok(batch)
    }

    fn prefers_table(&self, p: u32, curves: usize) -> bool {
        if !(5..PRIME_LIMIT).contains(&p) || self.method != Method::Cheapest {
            return (5..PRIME_LIMIT).contains(&p) && self.method == Method::Tables;
        }
        // Nanoseconds, measured on a Zen 5 core. Only the ratio matters.
        let size = f64::from(p);
        let count = 250.0 + 10.0 * size.powf(0.25);
        let is_kept = lock(&self.shelf).tables.contains_key(&p);
        let table = if is_kept { 3e3 + 0.7 * size } else { 2e4 + size * size.log2() };
        table < count * curves as f64
    }

    fn tables(&self, primes: &[u32]) -> Result<Vec<(Logarithms, Arc<Table>)>> {
        let table = |&p: &u32| {
            let logarithms = Logarithms::new(self.arch, p);
            if let Some(table) = lock(&self.shelf).tables.get(&p) {
                return Ok((logarithms, Arc::clone(table)));
            }
            let table = Arc::new(Table::new(self.arch, &logarithms, &self.plans)?);
            let mut shelf = lock(&self.shelf);
            // A pass beside this one may have built it too.
            if let Some(free_bytes) = shelf.free_bytes.checked_sub(table.bytes())
                && !shelf.tables.contains_key(&p)
            {
                shelf.free_bytes = free_bytes;
                shelf.tables.insert(p, Arc::clone(&table));
            }
            Ok((logarithms, table))
        };
        primes.par_iter().with_max_len(1).map(table).collect()
    }

    /// Finds the traces of a chunk at `primes`, from `tables` if there are any, and hands them over.
    fn feed(
        &self,
        chunk: &mut Chunk,
        primes: &[u32],
        tables: &[(Logarithms, Arc<Table>)],
        traces: &mut Vec<i32>,
        progress: &dyn Progress,
    ) -> Result<()> {
        let width =
            chunk.active(primes[0]).next_multiple_of(if tables.is_empty() { 1 } else { BLOCK });
        let width = width.min(chunk.curves.len());
        if width == 0 {
            return Ok(());
        }
        traces.resize(traces.len().max(width * primes.len()), 0);
        let (traces, curves) = (&mut traces[..width * primes.len()], &chunk.curves);
        if tables.is_empty() {
            traces.par_chunks_mut(bsgs::GROUP).enumerate().try_for_each(|(group, traces)| {
                let cells = (group * bsgs::GROUP..).take(traces.len());
                let fibres = cells.map(|i| Fibre::of(curves[i % width], primes[i / width].into()));
                for (code, trace) in traces.iter_mut().zip(count(self.arch, fibres, progress)?) {
                    *code = trace.0 as i32;
                }
                Ok(())
            })?;
        }
        for ((logarithms, table), row) in tables.iter().zip(traces.chunks_mut(width)) {
            progress.check()?;
            vectorised(
                self.arch,
                #[inline(always)]
                || table.look_up(logarithms, &chunk.blocks, curves, row),
            )?;
        }
        chunk.absorb(self.arch, Tile { primes, traces, width });
        Ok(())
    }
}

/// Cuts a batch into equal chunks, with curves of like reach and like size side by side.
///
/// So are those with one c4, of which a family has many: they find its logarithm in the L1 cache.
fn arrange<'a>(jobs: &[Job<'a>], needs: &Needs) -> Finished<'a> {
    let size = |Job { curve, .. }: &Job| {
        (Limbs::cost(&curve.c4) + Limbs::cost(&curve.c6), curve.c4.to_i32_wrapping())
    };
    let keys =
        jobs.par_iter().enumerate().map(|(i, job)| (Reverse(needs.reach(job)), size(job), i));
    let mut order: Vec<_> = keys.collect();
    order.par_sort_unstable();
    let mut places = vec![0; jobs.len()];
    for (place, &(.., job)) in order.iter().enumerate() {
        places[job] = place;
    }
    let count = jobs.len().div_ceil(CHUNK).max(1).next_multiple_of(rayon::current_num_threads());
    let chunk_size = jobs.len().div_ceil(count).max(1).next_multiple_of(BLOCK);
    let chunk = |keys: &[(_, _, usize)]| {
        Chunk::new(&keys.iter().map(|key| &jobs[key.2]).collect::<Vec<_>>(), needs)
    };
    Finished { chunks: order.par_chunks(chunk_size).map(chunk).collect(), chunk_size, places }
}

/// What these locks guard is whole after every step, so a panic elsewhere does not spoil it.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Bound;

    #[test]
    fn a_table_that_two_passes_build_at_once_is_charged_once() {
        const BUDGET: usize = 1 << 24;
        let engine = Engine::new(BUDGET);
        let pool = rayon::ThreadPoolBuilder::new().num_threads(4).build().unwrap();
        let primes = Bound::new(3000).unwrap().primes().skip(2);
        let each_many_times: Vec<u32> = primes.flat_map(|p| [p; 4]).collect();
        pool.broadcast(|_| engine.tables(&each_many_times).map(drop).unwrap());
        let shelf = lock(&engine.shelf);
        let kept: usize = shelf.tables.values().map(|table| table.bytes()).sum();
        assert_eq!(kept + shelf.free_bytes, BUDGET);
    }
}
