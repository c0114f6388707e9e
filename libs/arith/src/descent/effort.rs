//! The limits of a descent, which all follow from one number.

use rug::Integer;

use crate::{Error, MAX_ANALYTIC_CONDUCTOR, Result};

/// The conductor up to which the coverings are searched further. Few such curves get that far.
const SMALL_CONDUCTOR: u64 = 10_000_000_000;

/// How long a descent may search. Each step multiplies the time for an unsettled curve by about 8.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DescentEffort(u32);

impl DescentEffort {
    /// The largest effort.
    pub const MAX: u32 = 6;

    /// The least effort.
    pub(crate) const LEAST: Self = Self(0);

    /// Checks that `effort` lies from 0 to [`DescentEffort::MAX`].
    pub fn new(effort: i128) -> Result<Self> {
        let checked = u32::try_from(effort).ok().filter(|&effort| effort <= Self::MAX);
        checked.map(Self).ok_or_else(|| Error::BadEffort(effort.to_string()))
    }

    /// Returns the most pairs (x, z) that are tried on one covering of a curve with this conductor.
    pub(super) fn area(self, conductor: &Integer) -> f64 {
        let extra = if self != Self::LEAST && *conductor <= SMALL_CONDUCTOR { 2 } else { 0 };
        2f64.powi(26) * 8f64.powi((self.0 + extra) as i32)
    }

    /// Returns the most coverings that are searched at once.
    pub(super) fn coverings(self) -> usize {
        4 << self.0
    }

    /// Returns the largest conductor for which the analytic rank is computed.
    pub(super) fn analytic_conductor(self) -> u64 {
        10u64.saturating_pow(8 + 2 * self.0).min(MAX_ANALYTIC_CONDUCTOR)
    }
}

impl Default for DescentEffort {
    fn default() -> Self {
        Self(1)
    }
}
