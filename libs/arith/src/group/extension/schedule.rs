//! Decides how many classes are searched, and how far, in the order of increasing cost.
//!
//! At a high rank, many short searches find more than a few long ones. At a low rank there are few
//! classes, so only long searches help. Each stage therefore spends the same time on each size of
//! rectangle up to its largest, and four times as much as the stage before it.

use crate::{Error, Result};

/// The number of pairs in the smallest rectangle. Searching it takes about as long as finding the
/// quartic.
const FIRST_AREA: u64 = 1 << 25;

/// The most pairs in one search, which takes a few hundredths of a second. A larger rectangle is
/// divided, so that all threads can work on it.
const MAX_PART_AREA: u64 = 1 << 31;

/// The last stage at effort 0.
const LEAST_LAST_STAGE: u32 = 3;

/// How long a search for further points goes on after its last success. Each step takes about five
/// times as long.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ExtensionEffort(u32);

/// The searches of several classes in rectangles of one size.
#[derive(Debug, Clone, Copy)]
pub(super) struct Tier {
    pub classes: u64,
    /// Whether these are all the classes there are. Otherwise they are drawn at random.
    pub is_exhaustive: bool,
    pub area: u64,
}

impl ExtensionEffort {
    /// The largest effort.
    pub const MAX: u32 = 10;

    /// Checks that `effort` lies from 0 to [`ExtensionEffort::MAX`].
    pub fn new(effort: i128) -> Result<Self> {
        let checked = u32::try_from(effort).ok().filter(|&effort| effort <= Self::MAX);
        checked.map(Self).ok_or_else(|| Error::BadExtensionEffort(effort.to_string()))
    }

    /// Returns the tiers in the order of their searches, for a group with this many generators.
    pub(super) fn tiers(self, generators: usize) -> Vec<Tier> {
        let all = 1 << generators.min(62);
        let stages = 0..=LEAST_LAST_STAGE + self.0;
        let sizes = stages.flat_map(|stage| (0..=stage).map(move |size| (stage, size)));
        let tier = |(stage, size): (u32, u32)| {
            let classes = 1u64 << (2 * (stage - size));
            // With four times as many searches as classes, the stage before has made them all.
            (classes / 4 < all).then_some(Tier {
                classes: classes.min(all),
                is_exhaustive: classes >= all,
                area: FIRST_AREA << (2 * size),
            })
        };
        sizes.filter_map(tier).collect()
    }
}

impl Default for ExtensionEffort {
    fn default() -> Self {
        Self(2)
    }
}

impl Tier {
    /// Returns the number of searches into which one rectangle is divided, which is a power of 4.
    pub fn parts(self) -> u64 {
        self.area.div_ceil(MAX_PART_AREA)
    }

    pub fn searches(self) -> u64 {
        self.classes * self.parts()
    }

    /// Returns the number of pairs in one search.
    pub fn pairs_in_search(self) -> f64 {
        (self.area / self.parts()) as f64
    }
}
