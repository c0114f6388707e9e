//! Compares the time of the sieve's first stage with a bare loop of 16-bit additions, on one
//! thread.

use std::hint::black_box;
use std::time::Instant;

use mordell_arith::{Bound, Engine, Family, Fractions, NoProgress, Result, Score, Sieve, Stages};

const CANDIDATES: usize = 1 << 29;

fn main() -> Result<()> {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global().expect("the pool is new");
    let family: Family = "[0,0,0,-t^2,0]".parse()?;
    let engine = Engine::new(0);
    let fractions = Fractions::new([1, CANDIDATES as i128], [1, 1])?;
    let stages = Stages::new(&Score::S0, 1000, None, None)?;
    let start = Instant::now();
    let mut sieve = Sieve::new(&family, &fractions, &Score::S0, &stages, &engine, &NoProgress)?;
    while sieve.advance(&NoProgress)? {}
    // The first stage adds one term for each pair of a candidate and a prime up to its default
    // bound.
    let sieve_seconds = start.elapsed().as_secs_f64();
    let pairs = CANDIDATES * Bound::new(2000)?.prime_count();

    // Both lists stay in the L1 cache.
    let mut sums = vec![0i16; 4096];
    let terms = vec![1i16; 4096];
    let start = Instant::now();
    for _ in 0..pairs / sums.len() {
        let sums = black_box(&mut sums[..]);
        let terms = black_box(&terms[..]);
        pulp::Arch::new().dispatch(Add(sums, terms));
    }
    let bare_seconds = start.elapsed().as_secs_f64();
    println!(
        "{pairs:e} pairs: the first stage {sieve_seconds:.2} s, \
         the bare loop {bare_seconds:.2} s, ratio {:.2}",
        sieve_seconds / bare_seconds
    );
    Ok(())
}

/// The bare loop, which adds the second list to the first.
struct Add<'a>(&'a mut [i16], &'a [i16]);

impl pulp::WithSimd for Add<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, simd: S) {
        for (sum, &term) in S::as_mut_simd_i16s(self.0).0.iter_mut().zip(S::as_simd_i16s(self.1).0)
        {
            *sum = simd.add_i16s(*sum, term);
        }
    }
}
