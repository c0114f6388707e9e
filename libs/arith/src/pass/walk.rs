//! Runs the loop over the primes, which finds the traces for a few primes at a time and hands them
//! to each chunk.

use std::sync::{Arc, Mutex};

use rayon::prelude::*;

use super::chunk::{Chunk, Chunks};
use super::engine::{Engine, lock};
use crate::primes::primes_to;
use crate::traces::logarithms::Logarithms;
use crate::traces::residues::BLOCK;
use crate::traces::table::{PRIME_LIMIT, Table};
use crate::traces::{Fibre, Tile, bsgs, count};
use crate::vector::vectorised;
use crate::{Progress, Result};

/// The number of primes in a tile that is read from tables. The traces of one chunk then take 4 MB,
/// and stay in the L3 cache.
const TABLES_PER_TILE: usize = 16;

/// The number of traces in a tile that is computed by baby-step giant-step. They take some tens of
/// milliseconds.
const COUNTS_PER_TILE: usize = 1 << 17;

impl Engine {
    /// Feeds the chunks all the traces that they need, and reports `work` units of progress in
    /// total.
    pub(super) fn walk(
        &self,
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
            let use_tables = self.prefers_table(first, active);
            // A tile ends before p doubles, so that the method chosen at its first prime still
            // suits.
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
            progress.advance(work * f64::from(next - first) / f64::from(reach));
        }
        batch.chunks.par_iter_mut().try_for_each(|chunk| {
            chunk.finish(self.arch);
            progress.check()
        })
    }

    /// Finds the traces of a chunk at `primes`, and hands them to its accumulators. It counts
    /// points if `tables` is empty.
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
        let traces = &mut traces[..width * primes.len()];
        let curves = &chunk.curves;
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
