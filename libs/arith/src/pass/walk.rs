//! Runs the loop over the primes, which finds the traces for a few primes at a time and hands them
//! to each strip of curves.

use std::sync::Mutex;

use rayon::prelude::*;

use super::chunk::{Chunk, Chunks};
use super::engine::{Engine, lock};
use super::plan::PassPlan;
use crate::primes::primes_to;
use crate::traces::look_up::{Invariants, PrimeTables};
use crate::traces::table::PRIME_LIMIT;
use crate::traces::twists::Characters;
use crate::traces::{Codes, Fibre, STRIP, Tile, bsgs, count};
use crate::vector::{Aligned, vectorised};
use crate::{Progress, Result};

/// The number of primes in a tile that is read from tables. The traces of one chunk then take 4 MB,
/// and stay in the L3 cache.
const TABLES_PER_TILE: usize = 16;

/// The number of traces in a tile that is computed by baby-step giant-step. They take some tens of
/// milliseconds.
const COUNTS_PER_TILE: usize = 1 << 17;

/// The tables for the primes of one tile.
enum Tables {
    Traces(Vec<PrimeTables>),
    Characters(Vec<Characters>),
}

impl Engine {
    /// Feeds the chunks all the traces that they need, and reports `work` units of progress in
    /// total.
    pub(super) fn walk(
        &self,
        plan: &PassPlan,
        batch: &mut Chunks,
        work: f64,
        progress: &dyn Progress,
    ) -> Result<()> {
        let reach = batch.reach();
        let mut primes = primes_to(reach).peekable();
        let buffers = Mutex::new(Vec::new());
        while let Some(&first) = primes.peek() {
            progress.check()?;
            let active: usize = batch.chunks.iter().map(|chunk| chunk.active(first)).sum();
            let use_tables = self.prefers_tables(first, active, batch.classes.as_ref());
            // A tile ends before p doubles, so that the method chosen at its first prime still
            // suits.
            let length =
                if use_tables { TABLES_PER_TILE } else { COUNTS_PER_TILE.div_ceil(active) };
            let end = if use_tables { PRIME_LIMIT.min(2 * first) } else { (2 * first).max(5) };
            let tile: Vec<u32> =
                std::iter::from_fn(|| primes.next_if(|&p| p < end)).take(length).collect();
            let tables = match &batch.classes {
                _ if !use_tables => None,
                Some(classes) => Some(Tables::Characters(classes.characters(self.arch, &tile)?)),
                None => Some(Tables::Traces(self.tables(&tile)?)),
            };
            plan.begin_tile(&tile, active);
            batch.chunks.par_iter_mut().with_max_len(1).try_for_each(|chunk| {
                progress.check()?;
                let Some(tables) = &tables else {
                    return self.count_points(chunk, &tile, progress);
                };
                let mut codes = lock(&buffers).pop().unwrap_or_default();
                self.read_tables(chunk, &tile, tables, &mut codes, progress)?;
                lock(&buffers).push(codes);
                Ok(())
            })?;
            let next = primes.peek().map_or(reach + 2, |&p| p);
            progress.advance(work * f64::from(next - first) / f64::from(reach));
        }
        batch.chunks.par_iter_mut().try_for_each(|chunk| chunk.finish(self.arch, progress))
    }

    /// Looks up the traces of a chunk at `primes`, and hands them to its accumulators.
    fn read_tables(
        &self,
        chunk: &mut Chunk,
        primes: &[u32],
        tables: &Tables,
        codes: &mut Codes,
        progress: &dyn Progress,
    ) -> Result<()> {
        let width = chunk.active(primes[0]).next_multiple_of(STRIP).min(chunk.curves.len());
        if width == 0 {
            return Ok(());
        }
        let curves = &chunk.curves[..width];
        codes.reshape(width, primes.len());
        match tables {
            Tables::Traces(tables) => {
                let invariants = chunk.invariants.get_or_init(|| Invariants::new(&chunk.curves));
                invariants.look_up(self.arch, tables, curves, codes)?;
            }
            Tables::Characters(characters) => {
                let twists =
                    chunk.twists.as_ref().expect("a pass with classes lays out its twists");
                twists.look_up(self.arch, characters, curves, codes)?;
            }
        }
        let Aligned(traces) = &mut Aligned([0; TABLES_PER_TILE * STRIP]);
        let strips = chunk.strips.iter_mut().zip(curves.chunks(STRIP));
        for (strip, (accumulators, curves)) in strips.enumerate() {
            let traces = &mut traces[..curves.len() * primes.len()];
            vectorised(
                self.arch,
                #[inline(always)]
                || codes.widen(strip, traces),
            );
            accumulators.absorb(self.arch, Tile { primes, traces, width: curves.len() })?;
            progress.check()?;
        }
        Ok(())
    }

    /// Counts the points of a chunk's curves at `primes`, and hands the traces to its accumulators.
    fn count_points(
        &self,
        chunk: &mut Chunk,
        primes: &[u32],
        progress: &dyn Progress,
    ) -> Result<()> {
        let curves = &chunk.curves[..chunk.active(primes[0])];
        let strips = chunk.strips.par_iter_mut().zip(curves.par_chunks(STRIP));
        strips.try_for_each(|(accumulators, curves)| {
            let width = curves.len();
            let mut traces = vec![0; width * primes.len()];
            traces.par_chunks_mut(bsgs::GROUP).enumerate().try_for_each(|(group, traces)| {
                let cells = (group * bsgs::GROUP..).take(traces.len());
                let fibres = cells.map(|i| Fibre::of(curves[i % width], primes[i / width].into()));
                for (code, trace) in traces.iter_mut().zip(count(self.arch, fibres, progress)?) {
                    *code = trace.0 as i32;
                }
                Ok(())
            })?;
            accumulators.absorb(self.arch, Tile { primes, traces: &traces, width })
        })
    }
}
