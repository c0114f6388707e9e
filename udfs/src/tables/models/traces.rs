//! The inputs of the convolutional network. During training its traces are computed a block at a
//! time, because those of all the curves would not fit in memory.

use datafusion::common::{Result, plan_err};
use mordell_arith::quantities::TraceList;
use mordell_arith::{Bound, Curve};
use mordell_learn::{Cnn, Error, Features, Matrix, mix};
use serde_json::{Value, json};

use crate::tables::arguments::Arguments;
use crate::{Context, external};

/// The least and the largest bound of the primes.
const BOUNDS: std::ops::RangeInclusive<usize> = 10..=1_000_000;

const DEFAULT_CHANNELS: usize = 32;
const DEFAULT_KERNEL_SIZE: usize = 9;

const SCALINGS: [(&str, Scaling); 2] = [("sqrt", Scaling::SquareRoot), ("s0", Scaling::S0)];

/// The factor that makes the terms of S0 about as large as the network's other inputs.
const S0_FACTOR: f32 = 10.0;

/// The most traces in a block. A larger block makes each trace cheaper.
const BLOCK_TRACES: usize = 1 << 24;

/// The bytes that a trace takes while its block is read: in the pass, in its column, and as a feature.
const BYTES_PER_TRACE: usize = 16;

/// The most memory that the activations of one batch may take.
const MAX_BATCH_BYTES: usize = 16 << 30;

/// The index of the list of traces among the features.
pub(super) const TRACES_FEATURE: usize = 1;

/// The options of a convolutional network.
#[derive(Debug, Clone, Copy)]
pub(super) struct TraceInputs {
    bound: Bound,
    channels: usize,
    kernel_size: usize,
    scaling: Scaling,
}

/// The term that the network reads at each prime.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Scaling {
    /// The published term a_p/√p, which has the same size at all primes.
    SquareRoot,
    /// A multiple of the term a_p·log p/p of S0, which gives the small primes their due weight.
    S0,
}

impl TraceInputs {
    pub fn read(arguments: &mut Arguments) -> Result<Self> {
        let Some(bound) = arguments.optional::<usize>("bound")? else {
            return plan_err!(
                "a model of kind 'cnn' needs the bound of its primes, such as bound => 1000"
            );
        };
        if !BOUNDS.contains(&bound) {
            return plan_err!(
                "bound must be from {} to {}, found {bound}",
                BOUNDS.start(),
                BOUNDS.end()
            );
        }
        Ok(Self {
            bound: Bound::new(bound as i128).map_err(external)?,
            channels: arguments.optional("channels")?.unwrap_or(DEFAULT_CHANNELS),
            kernel_size: arguments.optional("kernel_size")?.unwrap_or(DEFAULT_KERNEL_SIZE),
            scaling: arguments.choice("scaling", &SCALINGS)?.unwrap_or(Scaling::SquareRoot),
        })
    }

    /// Returns the options as the manifest records them.
    pub fn record(self) -> Value {
        json!({
            "bound": self.bound.get(),
            "channels": self.channels,
            "kernel_size": self.kernel_size,
            "scaling": SCALINGS.iter().find(|it| it.1 == self.scaling).map(|it| it.0),
        })
    }

    /// Returns the SQL of the features. The shift brings the logarithm of a usual conductor near 0.
    pub fn features(self) -> Vec<String> {
        vec!["log10(conductor::DOUBLE) - 6".into(), format!("aplist(curve, {})", self.bound.get())]
    }

    pub fn prime_count(self) -> usize {
        self.bound.prime_count()
    }

    /// Returns the network. The position of a prime is linear in log p, and runs
    /// from −1 at 2 to 1 at the bound, because the weights of a good sum are smooth in log p.
    pub fn network(self) -> Result<Cnn> {
        let span = (self.bound.get() as f32 / 2.0).ln();
        let scale = |p: f32| match self.scaling {
            Scaling::SquareRoot => p.sqrt().recip(),
            Scaling::S0 => S0_FACTOR * p.ln() / p,
        };
        let term = |p: u32| (scale(p as f32), 2.0 * (p as f32 / 2.0).ln() / span - 1.0);
        Cnn::new(self.bound.primes().map(term), self.channels, self.kernel_size).map_err(external)
    }

    /// Fails unless the network can be trained on batches of this size.
    pub fn check_batch_size(self, batch_size: usize) -> Result<()> {
        let bytes = batch_size * self.network()?.training_bytes_per_row();
        if batch_size < 2 {
            plan_err!(
                "batch_size must be at least 2 for a model of kind 'cnn', which normalises its batches"
            )
        } else if bytes > MAX_BATCH_BYTES {
            plan_err!(
                "one batch of this network would take {} GB, and the limit is {} GB; lower \
                 batch_size, channels or bound",
                bytes.div_ceil(1 << 30),
                MAX_BATCH_BYTES >> 30
            )
        } else {
            Ok(())
        }
    }

    /// Returns the number of curves in a block, when a pass may take `pass_bytes`.
    fn block_rows(self, pass_bytes: usize) -> usize {
        BLOCK_TRACES.min(pass_bytes / BYTES_PER_TRACE).div_ceil(self.prime_count()).max(1)
    }

    /// Returns the memory that training needs, besides that of the stored curves.
    pub fn working_bytes(self, batch_size: usize, pass_bytes: usize) -> Result<usize> {
        let block = self.block_rows(pass_bytes).next_multiple_of(batch_size) * self.prime_count();
        Ok(block * BYTES_PER_TRACE + batch_size * self.network()?.training_bytes_per_row())
    }
}

/// Features whose traces are computed each time that they are read.
pub(super) struct StreamedTraces {
    pub inputs: TraceInputs,
    pub context: Context,
    /// The other features. The traces belong after the first of them.
    pub stored: Matrix,
    /// Each row's curve, and a key of its isogeny class, which determines its traces.
    pub curves: Vec<(Curve, u64)>,
}

impl Features for StreamedTraces {
    fn width(&self) -> usize {
        self.stored.width() + self.inputs.prime_count()
    }

    fn read(&self, rows: &[u32]) -> mordell_learn::Result<Vec<f32>> {
        let curves: Vec<Curve> =
            rows.iter().map(|&row| self.curves[row as usize].0.clone()).collect();
        let traces = self.context.engine.floats(
            &curves,
            &TraceList(self.inputs.bound),
            &*self.context.monitor,
        );
        let traces = traces.map_err(|cause| Error::Features(cause.into()))?;
        let mut values = Vec::with_capacity(rows.len() * self.width());
        for (&row, traces) in rows.iter().zip(traces.chunks(self.inputs.prime_count())) {
            let (before, after) = self.stored.row(row).split_at(TRACES_FEATURE);
            values.extend(before);
            values.extend(traces.iter().map(|&trace| trace as f32));
            values.extend(after);
        }
        Ok(values)
    }

    fn column(&self, rows: &[u32], feature: usize) -> mordell_learn::Result<Vec<f32>> {
        match feature
            .checked_sub(self.inputs.prime_count())
            .filter(|&index| index >= TRACES_FEATURE)
        {
            Some(stored) => self.stored.column(rows, stored),
            None => Ok(self.read(rows)?.into_iter().skip(feature).step_by(self.width()).collect()),
        }
    }

    fn hash(&self, row: u32, hash: u64) -> u64 {
        mix(self.stored.hash(row, hash) ^ self.curves[row as usize].1)
    }

    fn block_rows(&self) -> usize {
        self.inputs.block_rows(self.context.pass_bytes)
    }
}
