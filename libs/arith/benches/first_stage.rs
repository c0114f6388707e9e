//! Times the sieve's first stage on one thread: on a line of integers, on a square of fractions, and
//! beside a bare loop of 16-bit additions.

use std::hint::black_box;
use std::time::Instant;

use mordell_arith::{Bound, Engine, Family, Fractions, NoProgress, Result, Score, Sieve, Stages};

const CANDIDATES: usize = 1 << 29;

/// Returns the nanoseconds that the first stage takes for each pair, once its tables are built.
fn time_for_each_pair(fractions: &Fractions, bound: i128) -> Result<f64> {
    let family: Family = "[0,0,1,t,t^2+1]".parse()?;
    let bounds = vec![Bound::new(bound)?, Bound::new(100_000)?];
    let stages = Stages::new(&Score::S0, 100, Some(bounds), None)?;
    let engine = Engine::new(1 << 30);
    let mut sieve = Sieve::new(&family, fractions, &Score::S0, &stages, &engine, &NoProgress)?;
    let start = Instant::now();
    while sieve.advance(&NoProgress)? {}
    Ok(start.elapsed().as_secs_f64() * 1e9 / fractions.pairs() as f64)
}

fn main() -> Result<()> {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global().expect("the pool is new");
    let line = Fractions::new([1, 200_000_000], [1, 1])?;
    let square = Fractions::new([-10_000, 10_000], [1, 10_000])?;
    let quadrant = Fractions::new([1, 10_000], [1, 10_000])?;
    for bound in [2000, 8192] {
        let on_line = time_for_each_pair(&line, bound)?;
        println!("primes to {bound}: {on_line:.1} ns a candidate on a line");
        for (name, fractions) in [("|a|, b ≤ 10,000", &square), ("0 < a, b ≤ 10,000", &quadrant)]
        {
            let time = time_for_each_pair(fractions, bound)?;
            println!("    {name}: {time:.1} ns, ratio {:.2}", time / on_line);
        }
    }

    // The first stage adds one term for each pair of a candidate and a prime.
    let sieve_seconds = time_for_each_pair(&line, 2000)? * CANDIDATES as f64 / 1e9;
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
