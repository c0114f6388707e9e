//! Finds the roots of polynomials of small degree modulo a prime.

use rug::Integer;

use crate::modular::{inverse_mod_word, residue};

/// The primes below this are handled by trying every residue.
const SMALL_PRIME: u64 = 1 << 10;

/// The coefficients of a polynomial, starting with the constant. The last one is not zero.
type Polynomial = Vec<Integer>;

/// Returns the roots of a cubic modulo a prime p < 2^16. The coefficients are residues, and start
/// with the leading one.
pub(super) fn cubic_roots([a, b, c, d]: [u64; 4], p: u64) -> Vec<u64> {
    // An integer below 2^64 is a multiple of p exactly if its product with 1/p modulo 2^64 is at most
    // `limit`. The values of the cubic, times 1/p, are then found by finite differences.
    let inverse = if p == 2 { 1 << 63 } else { inverse_mod_word(p) };
    let limit = u64::MAX / p;
    let [mut value, mut first, mut second, third] =
        [d, a + b + c, 6 * a + 2 * b, 6 * a].map(|n| n.wrapping_mul(inverse));
    let mut roots = Vec::new();
    for x in 0..p {
        if value <= limit {
            roots.push(x);
        }
        value = value.wrapping_add(first);
        first = first.wrapping_add(second);
        second = second.wrapping_add(third);
    }
    roots
}

/// Returns the distinct roots modulo any prime p of a polynomial that is not zero modulo p. The
/// coefficients start with the leading one, and the degree is at most 4.
pub(super) fn roots(coefficients: &[Integer], p: &Integer) -> Vec<Integer> {
    if let Some(p) = p.to_u64().filter(|&p| p < SMALL_PRIME) {
        let residues = Vec::from_iter(coefficients.iter().map(|c| residue(c, p)));
        let value = |x: u64| residues.iter().fold(0, |sum, c| sum * x + c);
        return (0..p).filter(|&x| value(x) % p == 0).map(Integer::from).collect();
    }
    let mut f = reduced(coefficients.iter().rev().cloned().collect(), p);
    if f.len() > 2 {
        f = monic(f, p);
        let mut frobenius = power(0, p, &f, p);
        frobenius.resize(f.len(), Integer::new());
        frobenius[1] -= 1;
        f = gcd(f, reduced(frobenius, p), p);
    }
    let mut roots = Vec::new();
    split(monic(f, p), 0, p, &mut roots);
    roots
}

/// Appends the roots of a monic product of distinct linear factors, by the method of Cantor and
/// Zassenhaus: the roots r for which r + `shift` is a square are separated from the others.
fn split(f: Polynomial, shift: u32, p: &Integer, roots: &mut Vec<Integer>) {
    if f.len() <= 2 {
        roots.extend((f.len() == 2).then(|| Integer::from(-&f[0]).modulo(p)));
        return;
    }
    let symbol = power(shift, &Integer::from(p >> 1), &f, p);
    let minus_shift = Integer::from(p - shift).modulo(p);
    if f.iter().rev().fold(Integer::new(), |sum, c| sum * &minus_shift + c).is_divisible(p) {
        roots.push(minus_shift);
    }
    for sign in [1, -1] {
        let mut difference = symbol.clone();
        difference[0] -= sign;
        split(gcd(f.clone(), reduced(difference, p), p), shift + 1, p, roots);
    }
}

/// Returns (x + `shift`)^`exponent` modulo the monic polynomial `f`.
fn power(shift: u32, exponent: &Integer, f: &Polynomial, p: &Integer) -> Polynomial {
    let product = |a: &[Integer], b: &[Integer]| {
        let mut product = vec![Integer::new(); a.len() + b.len()];
        for (i, a) in a.iter().enumerate() {
            product[i..].iter_mut().zip(b).for_each(|(sum, b)| *sum += a * b);
        }
        remainder(product, f, p)
    };
    let base = [shift.into(), 1.into()];
    (0..exponent.significant_bits()).rev().fold(vec![1.into()], |power, bit| {
        let square = product(&power, &power);
        if exponent.get_bit(bit) { product(&square, &base) } else { square }
    })
}

/// Returns the monic greatest common divisor of the monic polynomial `a` and `b`.
fn gcd(a: Polynomial, b: Polynomial, p: &Integer) -> Polynomial {
    if b.is_empty() {
        return a;
    }
    let b = monic(b, p);
    let rest = remainder(a, &b, p);
    gcd(b, rest, p)
}

/// Returns `a` modulo the monic polynomial `f`.
fn remainder(mut a: Polynomial, f: &Polynomial, p: &Integer) -> Polynomial {
    while a.len() >= f.len()
        && let Some(leading) = a.pop()
    {
        for (sum, coefficient) in a.iter_mut().rev().zip(f.iter().rev().skip(1)) {
            *sum -= &leading * coefficient;
        }
    }
    reduced(a, p)
}

fn monic(f: Polynomial, p: &Integer) -> Polynomial {
    let inverse = f[f.len() - 1].clone().invert(p).expect("the leading coefficient is a unit");
    f.into_iter().map(|coefficient| (coefficient * &inverse).modulo(p)).collect()
}

fn reduced(mut f: Polynomial, p: &Integer) -> Polynomial {
    f.iter_mut().for_each(|coefficient| coefficient.modulo_mut(p));
    while f.pop_if(|leading| leading.is_zero()).is_some() {}
    f
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn both_methods_find_the_roots_that_trying_every_residue_finds() {
        let mut rng = ChaCha8Rng::seed_from_u64(18);
        for round in 0..400 {
            let p: u64 = [2, 3, 1031, 2003, 65_521][round % 5];
            // Small coefficients give repeated roots and vanishing leading terms.
            let size = if round % 3 == 0 { 2 } else { p };
            let cubic = [0; 4].map(|_| rng.random_range(0..size));
            if cubic == [0; 4] {
                continue;
            }
            let value = |x: u64| cubic.iter().fold(0, |sum, c| (sum * x + c) % p);
            let expected = Vec::from_iter((0..p).filter(|&x| value(x) == 0));
            assert_eq!(cubic_roots(cubic, p), expected, "{cubic:?} modulo {p}");
            let mut found = roots(&cubic.map(Integer::from), &p.into());
            found.sort();
            assert_eq!(found, expected, "{cubic:?} modulo {p}");
        }
    }
}
