//! Tests the pairs that survive a quartic's sieve, modulo further primes.
//!
//! A curve of high rank has many points modulo each prime, so about one pair in 2,000 survives the
//! sieve. That is too many to test with long integers.

use crate::descent::form::Form;

const PRIMES: [u32; 16] = [67, 71, 73, 79, 83, 89, 97, 101, 103, 107, 109, 113, 127, 131, 137, 139];

/// The number of primes that are tested without a branch. About one survivor in 25 passes them.
const FIRST_PRIMES: usize = 6;

/// The inverse of each residue modulo each of the primes, with 0 for 0.
static INVERSES: [[u8; 256]; PRIMES.len()] = {
    let mut inverses = [[0; 256]; PRIMES.len()];
    let mut i = 0;
    while i < PRIMES.len() {
        let p = PRIMES[i] as usize;
        inverses[i][1] = 1;
        let mut n = 2;
        while n < p {
            inverses[i][n] = ((p - p / n) * inverses[i][p % n] as usize % p) as u8;
            n += 1;
        }
        i += 1;
    }
    inverses
};

/// For each prime, whether the quartic is a square at each ratio x/z.
pub(super) struct SurvivorTest([[bool; 256]; PRIMES.len()]);

impl SurvivorTest {
    pub fn new(form: &Form<5>) -> Self {
        Self(PRIMES.map(|p| {
            let p = u64::from(p);
            let mut is_square = [false; 256];
            (0..=p / 2).for_each(|y| is_square[(y * y % p) as usize] = true);
            let coefficients = form.residues(p);
            let value = |x: u64| coefficients.iter().fold(0, |sum, c| sum * x + c) % p;
            std::array::from_fn(|x| x < p as usize && is_square[value(x as u64) as usize])
        }))
    }

    /// Returns whether the quartic may be a square at (x, z), for z > 0 and |x| < 2^40.
    #[inline(always)]
    pub fn passes(&self, x: i64, z: i64) -> bool {
        let passes_at = |i: usize| {
            let p = u64::from(PRIMES[i]);
            let inverse = u64::from(INVERSES[i][(z as u64 % p) as usize]);
            let ratio = (p << 40).wrapping_add_signed(x) * inverse % p;
            (inverse == 0) | self.0[i][ratio as usize]
        };
        (0..FIRST_PRIMES).fold(true, |all, i| all & passes_at(i))
            && (FIRST_PRIMES..PRIMES.len()).all(passes_at)
    }
}
