//! Decides which classes of the Selmer group come from points: it searches their coverings, and rules
//! classes out by the Cassels–Tate pairing.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use pulp::Arch;
use rug::Integer;

use super::bits::{self, Bits};
use super::known::KnownPoints;
use super::pairing::cassels_tate;
use super::quartic::{Quartic, QuarticSieve};
use super::selmer::SelmerGroup;
use crate::{Error, Progress, Result};

/// The number of pairs that are tried on a covering at first. It takes about as long as finding it.
const FIRST_AREA: f64 = (1 << 20) as f64;

/// The factor by which the area grows from one stage of the search to the next.
const GROWTH: f64 = 8.0;

/// The number of coverings in the last stage. These are all three if the rank may be 2.
const LAST_COUNT: f64 = 3.0;

/// The search of the coverings of one curve.
pub(super) struct Coverings<'a> {
    group: &'a SelmerGroup,
    known: &'a mut KnownPoints,
    progress: &'a dyn Progress,
    /// The primes of the norms of the group's elements.
    primes: Vec<Integer>,
    /// A basis of a subgroup that contains the classes of all the points.
    possible: Vec<Bits>,
    coverings: HashMap<Bits, (Quartic, QuarticSieve)>,
}

impl<'a> Coverings<'a> {
    /// Adds to `known` the points that it finds, and returns a bound on the dimension of E(Q)/2E(Q).
    ///
    /// It searches up to `max_count` coverings at once, and fewer as the area nears `max_area`.
    pub fn search(
        group: &'a SelmerGroup,
        known: &'a mut KnownPoints,
        (max_area, max_count): (f64, usize),
        progress: &'a dyn Progress,
    ) -> Result<usize> {
        let Some(primes) = group.norm_primes(progress)? else { return Ok(group.dimension()) };
        let possible = (0..group.dimension()).map(bits::unit).collect();
        let mut search =
            Self { group, known, progress, primes, possible, coverings: HashMap::new() };
        search.search_classes(FIRST_AREA, search.unexplained().len())?;
        search.apply_pairing()?;
        let mut area = FIRST_AREA;
        while area <= max_area {
            search.search_classes(area, max_count.min((LAST_COUNT * max_area / area) as usize))?;
            area *= GROWTH;
        }
        Ok(search.possible.len())
    }

    /// Returns a basis of the possible classes modulo those of the known points.
    fn unexplained(&self) -> Vec<Bits> {
        let mut span = self.known.classes.clone();
        self.possible.iter().filter(|&class| span.extend(class.clone())).cloned().collect()
    }

    /// Searches `count` classes that no known point explains, and starts again after each new point.
    fn search_classes(&mut self, area: f64, count: usize) -> Result<()> {
        'restart: loop {
            for class in self.open_classes(count) {
                let progress = self.progress;
                let (quartic, sieve) = self.covering(&class)?;
                if let Some([x, z]) = sieve.search(area, Arch::new(), progress)? {
                    quartic.abscissa(&x, &z).map(|x| self.known.add(x)).transpose()?;
                    if !self.known.contains(&class) {
                        return Err(Error::SelfCheck("a point lies on the wrong covering".into()));
                    }
                    continue 'restart;
                }
            }
            return Ok(());
        }
    }

    /// Returns up to `count` possible classes that no known point explains. Those whose coverings are
    /// at hand come first.
    fn open_classes(&self, count: usize) -> Vec<Bits> {
        let basis = [self.unexplained(), self.known.basis.clone()].concat();
        let total = 1usize.checked_shl(basis.len() as u32).unwrap_or(usize::MAX);
        let all = (1..total).map(|n| bits::combine(&n.into(), &basis));
        let open = all.filter(|class| !self.known.contains(class));
        let mut classes = Vec::from_iter(open.take(if self.is_settled() { 0 } else { 4 * count }));
        classes.sort_by_key(|class| !self.coverings.contains_key(class));
        classes.truncate(count);
        classes
    }

    fn is_settled(&self) -> bool {
        self.known.basis.len() == self.possible.len()
    }

    /// Restricts the possible classes to the kernel of the pairing, which contains every point's class.
    fn apply_pairing(&mut self) -> Result<()> {
        let basis = self.unexplained();
        let mut matrix = vec![Bits::new(); basis.len()];
        for (i, j) in (0..basis.len()).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let classes = [basis[i].clone(), basis[j].clone(), basis[i].clone() ^ &basis[j]];
            classes.iter().try_for_each(|class| self.covering(class).map(|_| ()))?;
            let quartics = classes.each_ref().map(|class| &self.coverings[class].0);
            let Some(pairing) = cassels_tate(self.group, quartics, self.progress)? else {
                return Ok(());
            };
            matrix[i].set_bit(j as u32, pairing);
            matrix[j].set_bit(i as u32, pairing);
        }
        let kernel = bits::kernel(matrix).into_iter().map(|chosen| bits::combine(&chosen, &basis));
        self.possible = kernel.chain(self.known.basis.iter().cloned()).collect();
        Ok(())
    }

    fn covering(&mut self, class: &Bits) -> Result<&mut (Quartic, QuarticSieve)> {
        Ok(match self.coverings.entry(class.clone()) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let element = self.group.element(class);
                let quartic = Quartic::new(self.group, &element, &self.primes, self.progress)?;
                let sieve = QuarticSieve::new(&quartic.form);
                entry.insert((quartic, sieve))
            }
        })
    }
}
