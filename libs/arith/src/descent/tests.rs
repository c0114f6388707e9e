//! Tests the descent against PARI's `ellrank`, and against facts that hold for every curve.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::form::Form;
use super::quartic::QuarticSieve;
use super::*;
use crate::oracle::{reference, shared};
use crate::vector::instruction_sets;
use crate::{NoProgress, PointGroup};

fn descent(curve: &Curve) -> Descent {
    Descent::new(curve, DescentEffort::LEAST, &NoProgress).unwrap()
}

#[test]
fn selmer_ranks_and_the_pairing_agree_with_pari() {
    for row in reference("descent.csv") {
        let curve: Curve = row.get("curve");
        assert_eq!(curve.selmer_rank(&[], &NoProgress), Ok(row.get("selmer_rank")), "{curve}");
        let factored = curve.factored(&[], Effort::Full, &NoProgress).unwrap();
        let descent = Descent::on_one_curve(factored, DescentEffort::LEAST, &NoProgress).unwrap();
        assert_eq!(descent.upper(), Some(row.get("upper")), "{curve}");
    }
    for row in shared("ranks_families.csv") {
        let curve: Curve = row.get("curve");
        assert_eq!(curve.selmer_rank(&[], &NoProgress), Ok(row.get("selmer_rank")), "{curve}");
    }
}

#[test]
fn the_bounds_hold_and_the_points_are_independent() {
    let others = ["ranks_families.csv", "ranks_twists.csv"].map(shared);
    for row in reference("ranks_height_1e17.csv").iter().take(300).chain(others.iter().flatten()) {
        let group = PointGroup::new(row.get("curve")).unwrap();
        let descent = descent(group.curve());
        let bounds = descent.lower()..=descent.upper().unwrap();
        assert!(bounds.contains(&row.get::<usize>("rank")), "{}", group.curve());
        let points = group.points_of(&descent, &NoProgress).unwrap();
        assert_eq!(group.rank(&points, &NoProgress), Ok(descent.lower()), "{}", group.curve());
    }
}

/// The theorem is Monsky's (1996).
#[test]
fn the_root_number_gives_the_parity_of_the_selmer_rank_without_torsion() {
    let mut rng = ChaCha8Rng::seed_from_u64(18);
    for round in 0..1500 {
        // Powers of small primes give every kind of bad reduction.
        let mut number = || {
            let factor: i64 = [1, 2, 3, 4, 5, 6, 7, 1009][rng.random_range(0..8)];
            rng.random_range(-30..30) * factor.pow(rng.random_range(0..4))
        };
        let [a, b] = [number(), number()];
        let model = match round % 4 {
            0 => [0, a, 0, b, 0],
            1 => [0, a + b, 0, a * (b % 1000), 0],
            2 => [0, 0, 0, a, b],
            _ => [1, a, 1, b, number()],
        };
        let Ok(curve) = format!("{model:?}").parse::<Curve>() else { continue };
        let Ok(rank) = curve.selmer_rank(&[], &NoProgress) else {
            assert!(curve.model_discriminant().significant_bits() > 120, "{curve}");
            continue;
        };
        let is_even = (rank as u32 - curve.two_torsion_rank()).is_multiple_of(2);
        assert_eq!(is_even, curve.reduction(&[], &NoProgress).unwrap().root_number > 0, "{curve}");
    }
}

#[test]
fn the_quartic_sieve_finds_a_planted_point_with_every_instruction_set() {
    let mut rng = ChaCha8Rng::seed_from_u64(19);
    for _ in 0..60 {
        // The quartic is a square plus a multiple of z·X − x·Z, so it is a square at (x, z).
        let [x, z] = [rng.random_range(-900..900), rng.random_range(1..900i64)];
        let [a, b, c, d] = [0; 4].map(|_| rng.random_range(500..1000i64));
        let terms = [a * z + 1, b * z - a * x, c * z - b * x, d * z - c * x, -d * x];
        let form = Form(terms.map(Integer::from));
        for arch in instruction_sets() {
            let mut sieve = QuarticSieve::new(&form);
            let mut search = |area| sieve.search(area, arch, &NoProgress).unwrap();
            let [x, z] = [1e4, 1e6, 1e8, 1e9].into_iter().find_map(&mut search).unwrap();
            assert!(form.at(&x, &z).is_perfect_square(), "{form:?}");
        }
    }
}
