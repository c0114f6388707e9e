//! Modular arithmetic with a modulus of up to 64 bits.

use rug::Integer;

/// Returns a·b mod n.
pub(crate) fn mul_mod(a: u64, b: u64, n: u64) -> u64 {
    match a.checked_mul(b) {
        Some(product) => product % n,
        None => (u128::from(a) * u128::from(b) % u128::from(n)) as u64,
    }
}

/// Returns x mod n, from 0 to n − 1.
pub(crate) fn residue(x: &Integer, n: u64) -> u64 {
    if let (Some(x), Ok(n)) = (x.to_i64(), i64::try_from(n)) {
        return x.rem_euclid(n) as u64;
    }
    match u32::try_from(n) {
        Ok(n) => x.mod_u(n).into(),
        Err(_) => x.clone().modulo(&n.into()).to_u64_wrapping(),
    }
}

/// Returns the inverse of `n` modulo a number below 2^31 that is prime to it.
pub(crate) fn inverse(n: u64, modulus: u64) -> u64 {
    let (mut r, mut t) = ([modulus as i32, (n % modulus) as i32], [0, 1]);
    while r[1] != 0 {
        let quotient = r[0] / r[1];
        r = [r[1], r[0] - quotient * r[1]];
        t = [t[1], t[0] - quotient * t[1]];
    }
    t[0].rem_euclid(modulus as i32) as u64
}

/// Returns the Jacobi symbol (a/n), for odd n.
pub(crate) fn jacobi(mut a: u64, mut n: u64) -> i32 {
    let mut sign = 1;
    a %= n;
    while a != 0 {
        let twos = a.trailing_zeros();
        a >>= twos;
        if (twos % 2 == 1 && matches!(n % 8, 3 | 5)) != (a % 4 == 3 && n % 4 == 3) {
            sign = -sign;
        }
        (a, n) = (n % a, a);
    }
    if n == 1 { sign } else { 0 }
}

/// Returns a square root of the square `a` modulo a prime p < 2^31, by Cipolla's method.
pub(crate) fn square_root(a: u64, p: u64) -> u64 {
    if a == 0 {
        return 0;
    }
    // In F_p(ω) with ω² = t² − a, the norm of t + ω is a, so (t + ω)^((p + 1)/2) is a root of a.
    let mut candidates = (0..p).map(|t| (t, (t * t + p - a) % p));
    let (t, omega_squared) = candidates.find(|&(_, d)| jacobi(d, p) < 0).expect("a is a square");
    let mul = |(a, b): (u64, u64), (c, d): (u64, u64)| {
        ((a * c + b * d % p * omega_squared) % p, (a * d + b * c) % p)
    };
    let exponent = p.div_ceil(2);
    let step = |power, bit: u32| {
        mul(mul(power, power), if exponent >> bit & 1 == 1 { (t, 1) } else { (1, 0) })
    };
    (0..=exponent.ilog2()).rev().fold((1, 0), step).0
}

/// Returns whether `n` is prime, by the Miller–Rabin test with bases that are known to decide every
/// 64-bit number.
pub(crate) fn is_prime(n: u64) -> bool {
    const BASES: [u64; 12] = [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37];
    if n < 2 || BASES.iter().any(|&p| n.is_multiple_of(p)) {
        return BASES.contains(&n);
    }
    // The limits are the least strong pseudoprimes to the first 4 and 6 primes (Jaeschke, 1993).
    let needed = match n {
        ..3_215_031_751 => 4,
        3_215_031_751..3_474_749_660_383 => 6,
        _ => BASES.len(),
    };
    let ring = Montgomery::new(n);
    let one = ring.from(1);
    let minus_one = ring.from(n - 1);
    let twos = (n - 1).trailing_zeros();
    BASES[..needed].iter().all(|&base| {
        let x = ring.pow(ring.from(base), (n - 1) >> twos);
        let mut squares = std::iter::successors(Some(x), |&x| Some(ring.mul(x, x)));
        x == one || squares.by_ref().take(twos as usize).any(|x| x == minus_one)
    })
}

/// The integers modulo an odd n in Montgomery form: x is stored as x·2^64, so that a product needs
/// no division.
#[derive(Clone, Copy)]
pub(crate) struct Montgomery {
    n: u64,
    inverse: u64,
}

impl Montgomery {
    pub fn new(n: u64) -> Self {
        Self { n, inverse: inverse_mod_word(n) }
    }

    /// Converts `x` to Montgomery form.
    pub fn from(self, x: u64) -> u64 {
        ((u128::from(x) << 64) % u128::from(self.n)) as u64
    }

    /// Converts `x` back from Montgomery form.
    pub fn value(self, x: u64) -> u64 {
        self.mul(x, 1)
    }

    pub fn add(self, a: u64, b: u64) -> u64 {
        self.sub(a, self.n - b)
    }

    pub fn sub(self, a: u64, b: u64) -> u64 {
        let (difference, borrowed) = a.overflowing_sub(b);
        difference.wrapping_add(if borrowed { self.n } else { 0 })
    }

    pub fn mul(self, a: u64, b: u64) -> u64 {
        let product = u128::from(a) * u128::from(b);
        let multiple = u128::from((product as u64).wrapping_mul(self.inverse)) * u128::from(self.n);
        self.sub((product >> 64) as u64, (multiple >> 64) as u64)
    }

    pub fn pow(self, base: u64, exponent: u64) -> u64 {
        (0..u64::BITS - exponent.leading_zeros()).rev().fold(self.from(1), |power, bit| {
            let square = self.mul(power, power);
            if exponent >> bit & 1 == 1 { self.mul(square, base) } else { square }
        })
    }
}

/// Returns 1/n mod 2^64 for odd n.
///
/// Newton's method starts from n, which is correct to 3 bits, and each step doubles that number.
pub(crate) fn inverse_mod_word(n: u64) -> u64 {
    (0..5).fold(n, |x, _| x.wrapping_mul(2u64.wrapping_sub(n.wrapping_mul(x))))
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;
    use rug::integer::IsPrime;

    use super::*;

    #[test]
    fn primality_and_jacobi_agree_with_gmp() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let pseudoprimes = [3_215_031_751, 3_474_749_660_383, 3_825_123_056_546_413_051];
        let random = (0..20_000).map(|i| rng.random::<u64>() >> (i % 60));
        for n in (0..2000).chain(pseudoprimes).chain(random) {
            assert_eq!(is_prime(n), Integer::from(n).is_probably_prime(30) != IsPrime::No, "{n}");
            let a = n.rotate_left(17);
            let odd = n | 1;
            assert_eq!(jacobi(a, odd), Integer::from(a).jacobi(&odd.into()), "({a}/{odd})");
        }
    }
}
